"""Two monitors that split the connections give the same figures as one that has them all."""

import random
import time
from contextlib import ExitStack

import pytest

from tests.deploy import shipped
from tests.support.events import stretch
from tests.support.processes import wait_until

# Slow enough for its state to stay fresh however long the test takes.
INTERVAL = 300
SETTINGS = {
    "connections": {
        "east-0": {},
        "east-1": {},
        "west-0": {},
        "slow": {"loopback": {"interval": INTERVAL}},
    },
    "services": {"east": {"all": ["east-0", "east-1"]}},
}
MONITORS = {
    "east": ["availmon/events/+/east/#"],
    "west": ["availmon/events/+/west/#"],
    "whole": ["availmon/events/#"],
}
ACL = "".join(
    f"\nuser {name}\ntopic read availmon/events/#\ntopic write availmon/state/#\n"
    for name in MONITORS
)


def history(name, end):
    """Return random outages and short bursts, seeded by the name and confirmed up to `end`."""
    generator, events = random.Random(name), [stretch(name, end - 60, 60)]
    for turn in range(generator.randrange(10, 40)):
        bad = turn % 2 == 0
        seconds = generator.randrange(1, 40 if bad else 150)
        events.insert(0, stretch(name, events[0]["time"] - seconds, seconds, bad))
    return events


def test_two_monitors_add_up_and_count_a_shared_connection_once(tmp_path):
    end = int(time.time())
    slow = [
        {
            "connection": "slow",
            "type": "loopback",
            "time": end - ago * INTERVAL,
            "ok": ago not in (4, 5),
        }
        for ago in range(8, 0, -1)
    ]
    east = [*slow, *(event for number in range(3) for event in history(f"east-{number}", end))]
    west = [event for number in range(5) for event in history(f"west-{number}", end)]
    secrets = shipped.make_secrets(tmp_path / "secrets", "probe", *MONITORS)

    with ExitStack() as running:
        start = running.enter_context
        broker = start(shipped.ShippedBroker(tmp_path / "broker", secrets, ACL))
        one, other, whole = monitors = [
            start(shipped.monitor(tmp_path / name, broker, name, topics, **SETTINGS))
            for name, topics in MONITORS.items()
        ]
        prometheus = start(shipped.prometheus(tmp_path / "prometheus", secrets, one, other))
        for daemon in monitors:
            shipped.subscribed(daemon)
        token = shipped.bearer(secrets)

        def send(partition, events):
            done = broker.send("probe", f"availmon/events/probe/{partition}", events)
            assert done.returncode == 0, done.stderr

        def report(first, *others):
            stores = (word for daemon in others for word in ("--store", daemon.store))
            return first.report(*stores, "--from", end - 7200, "--to", end)

        def network_is(ratio):
            found = prometheus.value("availmon:network_availability:ratio")
            return found == pytest.approx(ratio, abs=1e-12)

        def duplicates():
            alerts = prometheus.firing()
            found = (a for a in alerts if a["labels"]["alertname"] == "AvailmonSeenByTwoMonitors")
            return [alert["annotations"]["summary"] for alert in found]

        send("east", east)
        send("west", west)
        all_accepted = f"\navailmon_events_total {len(east) + len(west)}.0\n"
        wait_until(
            lambda: all_accepted in whole.get("/metrics", headers=token).text, what="all events"
        )
        expected = report(whole)
        ratio = expected["network"]["availability_ratio"]
        assert len(expected["connections"]) == 9
        assert 0.5 < ratio < 0.95

        wait_until(lambda: network_is(ratio), 60, f"the network's ratio to be {ratio}")
        counts = prometheus.query("availmon_events_total")
        assert sorted(int(each["value"][1]) for each in counts) == sorted([len(east), len(west)])
        assert duplicates() == []
        shared = report(one, other)
        for part in ("connections", "services", "network"):
            assert shared[part] == expected[part]

        send("west", slow)
        summaries = wait_until(duplicates, 60, "the shared connection to be noticed")
        assert summaries == ["More than one monitor measures slow (1 in all)"]
        noticed = time.time()
        recorded = "timestamp(availmon:network_availability:ratio)"
        wait_until(lambda: prometheus.value(recorded) > noticed, what="another round of the rules")
        assert network_is(ratio)
        doubled = report(one, other)
        for part in ("connections", "services", "network"):
            assert doubled[part] == expected[part]
        assert any("More than one monitor measured" in note for note in doubled["notes"])
        assert prometheus.rule_errors() == []
