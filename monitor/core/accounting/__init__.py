"""From a timeline to figures: exclusions, services, outages and objectives."""
