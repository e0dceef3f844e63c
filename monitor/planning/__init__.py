"""Objectives, inaccessibility, costs and forecasts, as pure functions.

The daemon imports some of these modules, so only `confidence`, `fitting`, `forecasts` and
`estimates` may import SciPy, and this file imports nothing.
"""
