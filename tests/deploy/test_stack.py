"""The programs of compose.yaml, except Grafana, running together on their shipped files."""

import math
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import yaml

from tests.deploy import shipped
from tests.deploy.dashboards import choices, interpolate, targets
from tests.support.events import stretch
from tests.support.processes import wait_until
from tests.support.prometheus import Alertmanager

AWKWARD = 'Zürich "A" o\'clock \\d+ (.*|[x])} <b>'
TOPIC = "availmon/events/porto"


def status(name, up):
    return {"connection": name, "type": "status", "up": up}


@pytest.fixture
def stack(tmp_path):
    secrets = shipped.make_secrets(tmp_path / "secrets", "porto")
    routing = yaml.safe_load((shipped.DEPLOY / "alertmanager/alertmanager.yml").read_text())
    now = int(time.time())
    awkward = {"labels": {"site": "porto"}, "objective": {"delay": "45ms", "loss": "50%"}}
    settings = {
        "connections": {AWKWARD: awkward, "spare": {}, "worked-on": {}},
        "contracts": {
            "gold": {"connections": ["spare"], "charge": {"amount": 9, "currency": "EUR"}}
        },
        "services": {"pair": {"any": [AWKWARD, "spare"]}},
        "maintenance": [{"connections": ["worked-on"], "start": now - 600, "end": now + 3600}],
        "ingest": {"grace": 1},
    }
    with ExitStack() as running:
        start = running.enter_context
        broker = start(shipped.ShippedBroker(tmp_path / "broker", secrets))
        daemon = start(shipped.monitor(tmp_path / "monitor", broker, **settings))
        alertmanager = start(Alertmanager(tmp_path / "alertmanager", routing))
        prometheus = start(
            shipped.prometheus(tmp_path / "prometheus", secrets, daemon, alertmanager=alertmanager)
        )
        shipped.subscribed(daemon)

        def send(*events):
            done = broker.send("porto", TOPIC, list(events))
            assert done.returncode == 0, done.stderr

        yield SimpleNamespace(
            broker=broker, prometheus=prometheus, alertmanager=alertmanager, send=send, now=now
        )


def await_alerts(prometheus, *expected):
    def firing():
        labels = (alert["labels"] for alert in prometheus.firing())
        return {(each["alertname"], each.get("connection")) for each in labels}

    try:
        wait_until(lambda: firing() == set(expected), 60)
    except AssertionError:
        assert firing() == set(expected)


def panels_without_data(prometheus):
    values = {"connection": AWKWARD, "window": "30d"}
    values |= {"__interval": "2s", "__rate_interval": "5m", "__range": "5m"}
    now = time.time()
    for title, target in targets():
        span = {} if target["instant"] else {"start": now - 120, "end": now, "step": 1}
        found = prometheus.query(interpolate(target["expr"], values), **span)
        samples = (sample for each in found for sample in each.get("values") or [each["value"]])
        if not any(math.isfinite(float(value)) for _, value in samples):
            yield title


def test_an_outage_pages_and_shows_on_every_dashboard(stack):
    prometheus, names = stack.prometheus, (AWKWARD, "spare", "worked-on")
    # These pings are too old to have a say in the present state.
    pings = {"connection": AWKWARD, "type": "loopback", "ok": True, "rtts_ms": [20, 22, None, 21]}
    stack.send(pings | {"time": stack.now - 7200, "seconds": 4})
    stack.send(*(status(name, up=True) | {"time": stack.now - 300} for name in names))
    wait_until(lambda: prometheus.value("count(availmon:state)") == 4, 60, "the first scrape")
    await_alerts(prometheus)

    too_old = stretch("spare", stack.now - 30 * 86400, 1)
    stack.send(status(AWKWARD, up=False), status("worked-on", up=False), too_old)
    rejected = ("AvailmonEventsRejected", None)
    await_alerts(prometheus, ("AvailmonConnectionUnavailable", AWKWARD), rejected)

    (page,) = wait_until(
        lambda: [
            a
            for a in stack.alertmanager.alerts()
            if a["labels"].get("site") == "porto" and a["labels"]["severity"] == "critical"
        ],
        what="the alert to reach Alertmanager",
    )
    assert page["receivers"] == [{"name": "page"}]
    assert page["annotations"]["summary"] == f"The connection {AWKWARD} is unavailable"

    try:
        wait_until(lambda: not any(panels_without_data(prometheus)))
    except AssertionError:
        assert list(panels_without_data(prometheus)) == []
    assert choices(prometheus, "") == {*names, "pair"}
    assert choices(prometheus, "PA") == {"spare", "pair"}
    assert choices(prometheus, AWKWARD) == choices(prometheus, ".*") == {AWKWARD}

    stack.send(status(AWKWARD, up=True))
    await_alerts(prometheus, rejected)
    stack.broker.kill()
    await_alerts(prometheus, ("AvailmonBrokerLost", None), rejected)
    assert prometheus.rule_errors() == []
