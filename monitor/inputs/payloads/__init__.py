"""Decoders that turn the payload of an MQTT message or HTTP request into events."""
