"""Cases for `promtool test rules`, written as changes to a healthy monitor.

Values are in promtool's notation, with one sample per minute: `0x4 1+2x3` is 0 0 0 0 0 1 3 5 7. A
plain number is a constant value, and None omits the series.
"""

import json
from dataclasses import dataclass

from tests.deploy.shipped import ALERTS, GROUPS, RULE_FILES

GONE = "stale"


def _series(labels: dict, values: dict) -> dict:
    found = {}
    for key, value in values.items():
        name, _, window = key.partition("__")
        own = name in ("up", "scrape_duration_seconds", "process_start_time_seconds")
        every = {"job": "availmon", **labels, **({"window": window} if window else {})}
        pairs = ",".join(f"{label}={json.dumps(text)}" for label, text in every.items())
        if value is not None:
            found[f"{'' if own else 'availmon_'}{name}{{{pairs}}}"] = value
    return found


def monitor(instance="a", rejected=0, **changes) -> dict:
    healthy = {
        "up": 1,
        "scrape_duration_seconds": 0.1,
        "process_start_time_seconds": 0,
        "mqtt_configured": 1,
        "mqtt_connected": 1,
        "store_writable": 1,
        "listening": 1,
        "deletion_pending": 0,
        "backlog_age_seconds": 0,
        "connections": 1,
        "connections_limit": 200000,
        "config_last_reload_successful": 1,
        "time_seconds": "0+60x1500",
        "clock_behind_seconds": 0,
    }
    rejections = {"events_rejected_total": rejected}
    return _series({"instance": instance}, healthy | changes) | _series(
        {"instance": instance, "reason": "invalid"}, rejections
    )


def dead(instance="a") -> dict:
    return _series({"instance": instance}, {"up": 0})


def exceeded(target, value) -> dict:
    labels = {"instance": "a", "connection": "pvc", "target": target}
    return _series(labels, {"objective_quality_exceeded__30d": value})


def connection(name="pvc", instance="a", kind="connection", **changes) -> dict:
    """Its objective is 99.9%, a budget of 2,592 s. `figure__30d` has the label window="30d"."""
    healthy = {
        "available": 1,
        "excluded": 0,
        "available_seconds_total": "0+60x1500",
        "unavailable_seconds_total": 0,
        "degraded_seconds_total": 0,
        "outages_total": 0,
        "last_event_timestamp_seconds": 1,
        "availability_ratio__30d": 1,
        "coverage_ratio__24h": 1,
        "coverage_ratio__30d": 1,
        "window_outages__24h": 0,
        "window_outages__30d": 0,
        "window_outages__365d": 0,
        "objective_availability_ratio": 0.999,
        "objective_mtbso_seconds": 604800,
        "objective_mttr_seconds": 3600,
        "objective_outages_per_year": 12,
        "objective_coverage_ratio": 0.95,
        "downtime_budget_seconds__30d": 2592,
        "downtime_budget_remaining_seconds__30d": 2592,
    }
    labels = {"instance": instance, "connection": name}
    info = _series(labels | {"kind": kind, "site": "porto"}, {"connection_info": 1})
    return info | _series(labels, healthy | changes)


def without_events(name="pvc", instance="a") -> dict:
    absent = dict.fromkeys(("available", "last_event_timestamp_seconds", "availability_ratio__30d"))
    zero = ("available_seconds_total", "coverage_ratio__24h", "coverage_ratio__30d")
    return connection(name, instance, **absent, **dict.fromkeys(zero, 0))


def many(count: int, **values) -> dict:
    """Further connections, with only these series."""
    values = {"connection_info": 1, "excluded": 0, **values}
    labels = ({"instance": "a", "connection": f"c{number}"} for number in range(count))
    return {key: value for each in labels for key, value in _series(each, values).items()}


ON_MONITOR = {"job": "availmon", "instance": "a"}
ON_CONNECTION = {**ON_MONITOR, "connection": "pvc", "kind": "connection", "site": "porto"}


@dataclass
class Case:
    """At minute `at`, `alert` fires with `summary`. If there is no summary, it must not fire.

    No other alert may fire, except those in `also`. Without `labels`, the alert is about the
    monitor "a" or its connection "pvc".
    """

    alert: str
    why: str
    series: dict
    summary: str | None = None
    labels: dict | None = None
    also: tuple[str, ...] = ()
    at: int = 10

    def __str__(self) -> str:
        return f"{self.alert} {'fires' if self.summary else 'is silent'}: {self.why}"

    def as_test(self) -> dict:
        name, expected = f"Availmon{self.alert}", []
        if self.summary:
            rule, labels = ALERTS[name], self.labels
            if labels is None:
                labels = ON_CONNECTION if "pvc" in self.summary else ON_MONITOR
            annotations = {"summary": self.summary, "runbook": f"docs/alerts.md#{name.lower()}"}
            expected = [{"exp_labels": labels | rule["labels"], "exp_annotations": annotations}]
        others = f'group by (alertname) (ALERTS{{alertstate="firing", alertname!="{name}"}})'
        samples = {f'{{alertname="Availmon{other}"}}': 1 for other in self.also}
        test = rule_test(self.series, self.at, {others: samples})
        checks = [{"eval_time": f"{self.at}m", "alertname": name, "exp_alerts": expected}]
        test["tests"][0]["alert_rule_test"] = checks
        return test


def rule_test(series: dict, at: int, expressions: dict[str, dict]) -> dict:
    """`expressions` gives each one's value at minute `at`, by labels."""
    inputs = [
        {"series": name, "values": values if isinstance(values, str) else f"{values}+0x{at}"}
        for name, values in series.items()
    ]
    checks = [
        {
            "expr": expression,
            "eval_time": f"{at}m",
            "exp_samples": [{"labels": labels, "value": value} for labels, value in found.items()],
        }
        for expression, found in expressions.items()
    ]
    return {
        "rule_files": list(map(str, RULE_FILES)),
        "group_eval_order": [group["name"] for group in GROUPS],
        "evaluation_interval": "1m" if at < 100 else "10m" if at < 1000 else "1h",
        "tests": [{"interval": "1m", "input_series": inputs, "promql_expr_test": checks}],
    }
