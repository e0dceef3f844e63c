"""Quantities other than availability that are collected from the same events."""
