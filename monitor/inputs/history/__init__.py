"""Reads the samples that Prometheus has stored, and maps them with the sources.

`client` runs one query. `slices` divides a long period into queries of a safe size. `thinning`
turns the millions of samples into few events that give the same timeline.
"""
