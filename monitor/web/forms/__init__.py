"""The forms with which an operator acts in a browser. They need no script.

All their paths have one segment, so relative links work, also under a proxy's path prefix.
"""
