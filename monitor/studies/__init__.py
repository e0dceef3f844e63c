"""The calculations and the output of `availmon plan`.

A study takes typed values, applies the formulas of `monitor.planning`, and returns a `Sheet`. It
gets measured outages from a `Measured`, and does not print anything.
"""
