"""From the events of one connection to its timeline: evidence, hysteresis and directions."""
