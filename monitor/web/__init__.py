"""The HTTP side of the daemon: routes, metrics and the status page."""
