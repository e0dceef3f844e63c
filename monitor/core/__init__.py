"""Computes figures from events. It has no I/O and no clock, and imports no other subpackage."""
