"""Measuring links: ICMP echo, STAMP and SNMP, inside the daemon or alone behind a spool."""
