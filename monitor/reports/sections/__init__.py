"""Calculating the sections of a report from a dataset."""
