"""Sending events to a monitor, over MQTT or HTTP."""
