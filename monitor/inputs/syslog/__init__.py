"""Read syslog messages, from any source. Nothing in this package uses a socket or a clock."""
