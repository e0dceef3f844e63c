"""The SNMP tables that availmon can read, described as data. The configuration also needs them."""
