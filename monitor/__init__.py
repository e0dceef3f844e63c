"""Streaming availability monitor (ITU-T G.827 and X.147)."""
