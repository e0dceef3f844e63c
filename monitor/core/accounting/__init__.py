"""Computes figures from a timeline: exclusions, services, outages and objectives."""
