"""Turns foreign data into events, in two steps.

1. A format decodes a payload into plain records. `formats.FORMATS` lists the formats.
2. A source from the configuration maps each record to an event. `mapper` does that for all formats.

`topics` runs both steps for an MQTT message. The daemon journals the resulting events, so recovery
does not depend on a mapping that has changed since.
"""
