"""The built-in mappings. Each has the keys of an entry under `sources`."""

from typing import Any

# These apply to the records that no configured source takes.
BUILT_IN = ("blackbox_exporter", "telegraf_ping")

PRESETS: dict[str, dict[str, Any]] = {
    "online_offline": {
        "format": "plain",
        "event": {
            "type": "status",
            "connection": "{device}",
            "signal": "LWT",
            "up": {"field": "value", "values": {"online": "true", "offline": "false"}},
        },
    },
    "blackbox_exporter": {
        "format": "prometheus",
        "event": {
            "type": "loopback",
            "connection": "{job}/{instance}",
            "ok": {"field": "probe_success", "values": {"1": "true", "0": "false"}},
            "rtt_ms": {
                "field": "probe_icmp_duration_seconds",
                "labels": {"phase": "rtt"},
                "times": "1000",
            },
        },
    },
    "smokeping_prober": {
        "format": "prometheus",
        "event": {
            "type": "frames",
            "connection": "{instance}/{host}",
            "sent_total": {"field": "smokeping_requests_total"},
            "received_total": {"field": "smokeping_response_duration_seconds_count"},
            "rtt_ms": {
                "field": "smokeping_response_duration_seconds_sum",
                "per": "smokeping_response_duration_seconds_count",
                "times": "1000",
            },
        },
    },
    "ping_exporter": {
        "format": "prometheus",
        "event": {
            "type": "loopback",
            "connection": "{instance}/{target}",
            "ok": {"field": "ping_loss_ratio", "below": "1"},
            "rtt_ms": {"field": "ping_rtt_mean_seconds", "times": "1000"},
            "rtt_min_ms": {"field": "ping_rtt_best_seconds", "times": "1000"},
            "rtt_max_ms": {"field": "ping_rtt_worst_seconds", "times": "1000"},
            # Its windows of pings overlap or leave gaps, so they cannot be added up.
            "packets_sent": "0",
        },
    },
    "snmp_exporter": {
        "format": "prometheus",
        # A new description or index does not make it another interface.
        "ignore_labels": ["ifAlias", "ifDescr", "ifIndex"],
        "event": {
            "type": "loopback",
            "connection": "{instance}/{ifName}",
            "ok": {
                "field": "ifOperStatus",
                # RFC 2863: 3 is testing, 4 unknown, 5 dormant, 6 notPresent, 7 lowerLayerDown.
                "values": {"1": "true"}
                | dict.fromkeys("267", "false")
                | dict.fromkeys("345", "unknown"),
            },
            "packets_sent": "0",  # a state, and not a packet
        },
    },
    "node_exporter": {
        "format": "prometheus",
        "event": {
            "type": "loopback",
            "connection": "{instance}/{device}",
            # Not node_network_up, which is 0 for working tunnels, whose state is "unknown".
            "ok": {"field": "node_network_carrier", "values": {"1": "true", "0": "false"}},
            "packets_sent": "0",
        },
    },
    "telegraf_ping": {
        "format": "influx",
        "measurement": "ping",
        "event": {
            "type": "loopback",
            "connection": "{host}/{url}",
            # Without counts, ping could not run. `result_code` does not tell that from total loss.
            "ok": {"field": "packets_received", "above": "0", "missing": "unknown"},
            "rtt_ms": {"field": "average_response_ms"},
            "rtt_min_ms": {"field": "minimum_response_ms"},
            "rtt_max_ms": {"field": "maximum_response_ms"},
            "packets_sent": {"field": "packets_transmitted"},
            "packets_received": {"field": "packets_received"},
        },
    },
    "telegraf_net_response": {
        "format": "influx",
        "measurement": "net_response",
        "ignore_labels": ["result"],
        "event": {
            "type": "loopback",
            "connection": "{host}/{server}/{port}",
            "ok": {"field": "result_code", "below": "1"},
            "rtt_ms": {"field": "response_time", "times": "1000"},
        },
    },
}
