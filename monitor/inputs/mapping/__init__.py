"""Turns foreign data into events, in two steps.

1. A decoder turns a payload into plain `records`. `formats` lists the decoders for MQTT.
2. A source from the configuration maps each record to an event. `mapper` does that for all formats.

`topics` runs both steps for an MQTT message, and `remote_write` for a request of Prometheus. The
daemon journals the resulting events, so recovery does not depend on a mapping that has changed.
"""
