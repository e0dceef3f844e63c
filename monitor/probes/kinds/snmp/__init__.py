"""The `snmp` and `counters` probes.

`poller` runs a probe. For each poll it calls one reader: `statuses`, `results` or `seconds` for the
three forms of table in `monitor.common.mibs`, or `counters`. `rows` finds the row to read, and
`agent` sends the requests. `discovery` lists the rows of a device, for `availmon discover`.
"""
