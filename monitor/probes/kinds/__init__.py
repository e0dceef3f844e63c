"""The kinds of probe. A kind's module is imported only when a configured probe needs it."""

from pkgutil import resolve_name

from monitor.probes.interface import ProbeKind

# For each key that selects a kind in the `probes` section, the class that runs such probes.
# Keys that name the same class share one instance of it.
KINDS = {
    "ping": "monitor.probes.kinds.icmp:PingKind",
    "stamp": "monitor.probes.kinds.stamp:StampKind",
    "tcp": "monitor.probes.kinds.tcp:TcpKind",
    "snmp": "monitor.probes.kinds.snmp.poller:SnmpKind",
    "counters": "monitor.probes.kinds.snmp.poller:SnmpKind",
    "syslog": "monitor.probes.kinds.syslog:SyslogKind",
}


def load_kind(name: str) -> type[ProbeKind]:
    kind: type[ProbeKind] = resolve_name(KINDS[name])
    return kind
