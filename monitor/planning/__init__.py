"""Objectives, inaccessibility, costs and forecasts, as pure functions.

The daemon imports some of these modules, and must not load NumPy. Therefore only `fitting` and
`downtime` import NumPy, and this file imports nothing.
"""
