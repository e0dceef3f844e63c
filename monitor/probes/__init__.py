"""Measure links by ICMP echo, STAMP and SNMP, inside the daemon or in `availmon probe`."""
