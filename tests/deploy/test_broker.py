"""The shipped Mosquitto configuration, its access rules, and the certificates that go with it."""

import json
import ssl
import stat
from contextlib import contextmanager, suppress

import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from tests.deploy import shipped
from tests.support.processes import wait_until

MAKE_SECRETS = shipped.DEPLOY / "make-secrets"


@pytest.fixture
def broker(tmp_path):
    secrets = shipped.make_secrets(tmp_path / "secrets", "porto", "faro", "stolen")
    shut_out = "\nuser stolen\ntopic deny #\n"
    with shipped.ShippedBroker(tmp_path / "broker", secrets, shut_out) as running:
        yield running


class Peer:
    def __init__(self, broker, certificate, client_id=""):
        self.received, self._answers = [], {}
        client = self.client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5)
        context = ssl.create_default_context(cafile=broker.secrets / "ca.pem")
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13
        if certificate:
            context.load_cert_chain(f"{certificate}.pem", f"{certificate}.key")
        client.tls_set_context(context)
        client.on_message = lambda _c, _u, message: self.received.append(message.topic)
        client.on_publish = client.on_subscribe = self._answer

    def publish(self, topic, payload="[]"):
        """Whether the broker allowed it."""
        return not self._await(self.client.publish(topic, payload, qos=1).mid).is_failure

    def subscribe(self, topic):
        self._await(self.client.subscribe(topic, 1)[1])

    def _answer(self, _client, _data, number, code, _properties):
        self._answers[number] = code

    def _await(self, number):
        wait_until(lambda: number in self._answers, what="the broker's answer")
        return self._answers[number]


@contextmanager
def connected(broker, name, client_id=""):
    peer = Peer(broker, broker.secrets / name, client_id)
    peer.client.connect("127.0.0.1", broker.port)
    peer.client.loop_start()
    try:
        wait_until(peer.client.is_connected, what=f"{name} to connect")
        yield peer
    finally:
        peer.client.disconnect()
        peer.client.loop_stop()


def test_a_probe_writes_only_under_its_own_name_and_reads_nothing(broker):
    own = ["availmon/events/porto", "availmon/events/porto/east"]
    foreign = ["availmon/events/faro", "availmon/events/porto2", "availmon/state/pvc", "other"]
    with (
        connected(broker, "monitor") as monitor,
        connected(broker, "porto") as porto,
        connected(broker, "faro") as faro,
        connected(broker, "stolen") as stolen,
    ):
        monitor.subscribe("availmon/events/#")
        faro.subscribe("#")
        assert not stolen.publish("availmon/events/stolen")
        assert [topic for topic in foreign + own if porto.publish(topic)] == own
        assert monitor.publish("availmon/state/pvc")
        assert not monitor.publish("availmon/events/porto")
        wait_until(lambda: monitor.received == own, what="the allowed messages")
        # Its answer comes after anything that the broker had for this client.
        assert faro.publish("availmon/events/faro")
        assert faro.received == []


@pytest.mark.parametrize("from_another_authority", [False, True])
def test_a_client_needs_a_certificate_of_our_authority(broker, tmp_path, from_another_authority):
    certificate = from_another_authority and shipped.make_secrets(tmp_path / "x", "porto") / "porto"
    client = Peer(broker, certificate).client

    def refused():
        return client.loop(0.1) or client.is_connected()

    with suppress(OSError):
        client.connect("127.0.0.1", broker.port)
        wait_until(refused, what="the broker's answer")
    assert not client.is_connected()
    wait_until(lambda: "certificate" in broker.log(), what="the broker to name the cause")


def test_events_wait_for_a_stopped_monitor_even_across_a_broker_restart(broker, tmp_path):
    messages = 2500  # Mosquitto's default would keep 1,000
    with shipped.monitor(tmp_path / "monitor", broker) as daemon:
        shipped.subscribed(daemon)
        daemon.stop()
        # A probe that is set to the monitor's client id does not get its session.
        with connected(broker, "porto", client_id="monitor") as porto:
            event = json.dumps({"connection": "pvc", "type": "ses", "ses": False})
            for _ in range(messages - 1):
                porto.client.publish("availmon/events/porto", event, qos=1)
            assert porto.publish("availmon/events/porto", event)
        broker.restart()
        daemon.start()
        token = shipped.bearer(broker.secrets)
        all_accepted = f"\navailmon_events_total {messages}.0\n"
        wait_until(
            lambda: all_accepted in daemon.get("/metrics", headers=token).text, what="all events"
        )
        assert "resumed session" in daemon.log()


def test_secrets_are_private_and_never_overwritten(tmp_path):
    directory = tmp_path / "my secrets"
    shipped.require("openssl")
    shipped.run(MAKE_SECRETS, directory, "broker", "mon.example.net", "192.0.2.7", "2001:db8::7")
    before = {path: path.read_bytes() for path in directory.iterdir()}
    assert "kept broker.pem" in shipped.run(MAKE_SECRETS, directory, "broker")
    assert {path: path.read_bytes() for path in directory.iterdir()} == before
    assert stat.S_IMODE(directory.stat().st_mode) == 0o700
    names = shipped.run("openssl", "x509", "-in", directory / "broker.pem", "-noout", "-text")
    assert "DNS:mon.example.net, IP Address:192.0.2.7, IP Address:2001:DB8:" in names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["client", "porto"], "run make-secrets DIR broker first"),
        (["client", "a/b"], "not a valid name"),
        (["client", "#"], "not a valid name"),
        (["client", ""], "not a valid name"),
        (["client", "ca"], "is reserved"),
        (["client"], "Usage"),
        (["probe", "porto"], "Usage"),
        (["broker"], "contains other files"),
    ],
)
def test_make_secrets_explains_a_mistake(tmp_path, arguments, message):
    (tmp_path / "notes.txt").touch()
    assert message in shipped.run(MAKE_SECRETS, tmp_path, *arguments, expect=2)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
