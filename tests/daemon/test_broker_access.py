"""TLS, client certificates, passwords and published states, against a real Mosquitto."""

import json
import subprocess
import time

import pytest
from paho.mqtt import subscribe

from monitor.config import ConfigError, config_from
from tests.support.certificates import Authority
from tests.support.daemon import DaemonProcess
from tests.support.events import T0, json_lines, ses
from tests.support.in_process import running
from tests.support.mosquitto import Mosquitto
from tests.support.processes import availmon, free_port, wait_until
from tests.support.tools import require

PASSWORD = "pa55-w0rd"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker that requires TLS, a certificate and a password, and `mqtt` settings for it.

    These requirements apply to its second listener only.
    """
    directory = tmp_path_factory.mktemp("secured")
    authority, port = Authority(directory), free_port()
    certificate, key = authority.issue("broker")
    passwords = directory / "passwords"
    subprocess.run(
        [require("mosquitto_passwd"), "-c", "-b", passwords, "noc", PASSWORD], check=True
    )
    (directory / "password").write_text(PASSWORD)
    listener = (
        f"allow_anonymous true\npassword_file {passwords}\nlistener {port} 127.0.0.1\n"
        f"cafile {authority.certificate}\ncertfile {certificate}\nkeyfile {key}\n"
        "require_certificate true"
    )
    certificate, key = authority.issue("monitor")
    with Mosquitto(directory, listener) as broker:
        yield (
            broker,
            {
                "url": f"mqtts://127.0.0.1:{port}",
                "username": "noc",
                "password_file": str(directory / "password"),
                "ca_file": str(authority.certificate),
                "cert_file": str(certificate),
                "key_file": str(key),
            },
        )


@pytest.mark.parametrize("in_url", [False, True])
def test_events_arrive_and_the_password_is_never_shown_or_stored(tmp_path, secured, in_url):
    broker, mqtt = secured
    if in_url:
        url = mqtt["url"].replace("//", f"//noc:{PASSWORD}@")
        mqtt = {**mqtt, "url": url, "username": None, "password_file": None}
    start = int(time.time()) - 3000
    events = ses("a", start, "." * 2000)
    with DaemonProcess(tmp_path, {"mqtt": mqtt}) as daemon:
        broker.publish("availmon/events/x", [*map(json.dumps, events[:500]), json_lines(events)])
        scrape = daemon.wait_for(lambda scrape: scrape("events_total") == 2500)
        shown = scrape.text + daemon.get("/").text + daemon.log()
        stored = b"".join(path.read_bytes() for path in daemon.store.iterdir())
    assert scrape.counters("a") == (2000, 0, 0)
    assert PASSWORD not in shown
    assert PASSWORD.encode() not in stored


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"username": "nobody"}, "check the user name and password"),
        ({"ca_file": None}, "is not trusted"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
    ],
)
async def test_a_refused_connection_is_logged_with_a_fix(
    tmp_path, secured, caplog, change, message
):
    async with running(tmp_path, T0, {"mqtt": {**secured[1], **change}}) as live:
        await live.until(lambda: live.daemon.broker.error_message)
        assert (await live.scrape())("mqtt_connected") == 0
    assert message in caplog.text


def test_states_are_retained_and_sent_again_after_the_broker_loses_them(tmp_path, broker):
    def retained():
        message = subscribe.simple("net/state/#", hostname="127.0.0.1", port=broker.port)
        return message.topic, json.loads(message.payload)

    def is_cleared():
        broker.publish("net/last", "x", retain=True)
        topics = ["net/state/#", "net/last"]
        return subscribe.simple(topics, hostname="127.0.0.1", port=broker.port).topic == "net/last"

    start = int(time.time()) - 100
    with DaemonProcess(
        tmp_path, {"mqtt": {"url": broker.url, "state_topic": "net/state"}}
    ) as daemon:
        daemon.post(ses("a/#1", start, "x" * 10))
        topic, first = retained()
        broker.restart(forget=True)
        again = retained()[1]
        assert availmon("retire", "a/#1", "--store", daemon.store).returncode == 0
        wait_until(is_cleared)
    assert topic == "net/state/a%2F%231"
    assert (first["connection"], first["state"], first["causes"]) == (
        "a/#1",
        "unavailable",
        ["ses"],
    )
    assert again == {**first, "causes": []}


@pytest.mark.parametrize("topic", ["#", "net/#", "net/+/+", "net/state/pvc-17"])
def test_a_subscription_that_includes_the_state_topic_is_refused(topic):
    config_from({"mqtt": {"state_topic": "net/state", "topics": ["net/events/#", "net/+"]}})
    with pytest.raises(ConfigError, match="its own state messages"):
        config_from({"mqtt": {"state_topic": "net/state", "topics": [topic]}})
