"""The network of `--demo`: its links, its configuration, and what happens to it."""

from collections.abc import Mapping
from datetime import UTC
from pathlib import Path
from typing import Any, NamedTuple

from monitor.config import Config, config_from
from monitor.core.intervals import Interval
from monitor.core.months import month_number, month_start
from monitor.core.times import DAY, format_time

MINUTE, HOUR = 60, 3600
# This link fails at these seconds after the demo starts.
FAILS_FIRST, FIRST_OUTAGE = "demo-pvc-17", (10, 40)
GATEWAY = "demo-gateway-porto"
SHOPS = ("demo-shop-aveiro", "demo-shop-braga", "demo-shop-viseu")


class Link(NamedTuple):
    """`queueing_ms` and `loss` are the means at the busiest hour of a working day."""

    event_type: str
    site: str
    customer: str
    short_outages_per_day: float
    lowest_ms: float = 0
    queueing_ms: float = 0
    loss: float = 0


LINKS = {
    "demo-access-lisbon": Link("frames", "lisbon", "acme", 0.03, 3.1, 1.2, 0.0003),
    "demo-access-madrid": Link("frames", "madrid", "acme", 0.05, 2.4, 0.8, 0.0002),
    "demo-core-north": Link("ses", "madrid", "", 0.2),
    "demo-core-south": Link("ses", "lisbon", "", 0.15),
    GATEWAY: Link("loopback", "porto", "", 0.02, 8, 2, 0.0005),
    "demo-pvc-17": Link("loopback", "madrid", "acme", 0.25, 18, 7, 0.002),
    "demo-pvc-18": Link("loopback", "lisbon", "acme", 0.05, 24, 3, 0.0005),
    "demo-satellite": Link("loopback", "funchal", "example-ferries", 2, 590, 45, 0.012),
    "demo-shop-aveiro": Link("loopback", "aveiro", "example-shops", 0.1, 15, 6, 0.002),
    "demo-shop-braga": Link("loopback", "braga", "example-shops", 0.1, 13, 14, 0.006),
    "demo-shop-viseu": Link("loopback", "viseu", "example-shops", 0.15, 19, 5, 0.002),
}


class Incident(NamedTuple):
    """An outage. `annotation` has the fields that an operator has noted about it."""

    name: str
    start: int
    seconds: int
    annotation: Mapping[str, str] = {}


class Story:
    """What happens, in the last whole month and in the days before the demo starts at `now`."""

    def __init__(self, now: int) -> None:
        month = self.history_start = month_start(month_number(now, UTC) - 1, UTC)
        today = now - now % DAY

        def at(first_day: int, days: int, hour: float) -> int:
            return first_day + days * DAY + round(hour * HOUR)

        def noted(ticket: int, cause: str, **more: str) -> dict[str, str]:
            return {"ticket": f"INC-{ticket}", "cause": cause, **more}

        self.maintenance = [
            ("demo-access-lisbon", at(month, 6, 1), "software upgrade"),
            ("demo-core-north", at(today, -2, 1), "card swap"),
            ("demo-pvc-18", at(today, 3, 1), "fibre rerouted"),
        ]
        by_customer = noted(1071, "power failure", responsible="customer")
        self.incidents = [
            Incident("demo-pvc-17", at(month, 3, 10.37), 8254, noted(1042, "fibre cut")),
            Incident("demo-core-south", at(month, 3, 10.37), 8254, noted(1042, "fibre cut")),
            Incident("demo-satellite", at(month, 9, 16.81), 2710, noted(1055, "heavy rain")),
            Incident(GATEWAY, at(month, 12, 7.14), 1935, noted(1063, "power failure")),
            Incident("demo-shop-braga", at(month, 16, 18.52), 5420, by_customer),
            Incident("demo-access-madrid", at(month, 19, 14.23), 742, noted(1080, "failed card")),
            Incident("demo-shop-viseu", at(today, -5, 11.68), 4385, noted(1114, "failed modem")),
            Incident("demo-satellite", at(today, -3, 15.44), 1630, noted(1120, "heavy rain")),
            Incident("demo-pvc-17", now - 9 * HOUR, 1312, noted(1127, "routing error")),
            Incident(GATEWAY, now - 4 * MINUTE, 14 * MINUTE),
            Incident(FAILS_FIRST, now + FIRST_OUTAGE[0], FIRST_OUTAGE[1] - FIRST_OUTAGE[0]),
            *(Incident(name, start + 610, 1490) for name, start, _ in self.maintenance),
        ]
        # The probe of a link was switched off, so there are no events.
        self.gaps: dict[str, list[Interval]] = {
            "demo-pvc-18": [(at(month, 21, 9), at(month, 21, 15.5))],
            "demo-shop-aveiro": [(now - 20 * HOUR, now - 17 * HOUR)],
        }
        # A link takes a longer route: the start, the end, and the added delay in ms.
        self.longer_routes = {
            "demo-pvc-17": [
                (at(month, 3, 12.66), at(month, 8, 2), 11),
                (now - 9 * HOUR, now - 3 * HOUR, 11),
            ],
            "demo-pvc-18": [(at(today, -4, 3), at(today, -2, 22), 9)],
        }


def demo_config(store: Path, now: int) -> Config:
    return config_from({"store": {"path": str(store)}, **settings(now)})


def settings(now: int) -> dict[str, Any]:
    story = Story(now)
    connections: dict[str, dict[str, Any]] = {}
    for name, link in LINKS.items():
        labels = {"site": link.site, "customer": link.customer}
        connections[name] = {"labels": {key: value for key, value in labels.items() if value}}
    for name in SHOPS:
        connections[name]["depends_on"] = [GATEWAY]
    for name in ("demo-pvc-17", "demo-pvc-18"):
        connections[name]["objective"] = {"delay": "35ms", "loss": "0.5%"}
    for name in ("demo-core-north", "demo-core-south", "demo-satellite"):
        connections[name]["objective"] = {"availability": "99.5%"}
    protected = {"any": ["demo-core-north", "demo-core-south"]}
    return {
        "ingest": {"max_age": "70d"},
        "defaults": {"labels": {"simulated": "true"}, "objective": {"availability": "99.9%"}},
        "connections": connections,
        "services": {
            "demo-madrid-lisbon": {
                "all": ["demo-access-madrid", protected, "demo-access-lisbon"],
                "labels": {"customer": "acme"},
                "objective": {"availability": "99.95%"},
            }
        },
        "maintenance": [
            {
                "connections": [name],
                "start": format_time(start),
                "end": format_time(start + 2 * HOUR),
                "reason": reason,
            }
            for name, start, reason in story.maintenance
        ],
        "contracts": {
            name: {
                "customer": customer,
                "connections": names,
                "from": format_time(story.history_start),
                "objective": {"availability": target},
                "charge": {"amount": amount, "currency": "EUR"},
                "credits": {"cap": "50%", "rules": _credit_rules(target)},
            }
            for name, customer, names, target, amount in (
                ("acme", "Acme", ["demo-pvc-*", "demo-madrid-lisbon"], "99.9%", 1200),
                ("example-ferries", "Example Ferries", ["demo-satellite"], "99.5%", 2400),
                ("example-shops", "Example Shops", ["demo-shop-*"], "99.9%", 180),
            )
        },
    }


def _credit_rules(target: str) -> list[dict[str, object]]:
    tiers = [{"below": target, "credit": "10%"}, {"below": "99%", "credit": "25%"}]
    return [
        {"by": "availability", "tiers": tiers},
        {"by": "outage", "tiers": [{"over": "2h", "credit": "5%"}]},
    ]
