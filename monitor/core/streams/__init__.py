"""Computes a connection's timeline from its events: evidence, hysteresis and directions."""
