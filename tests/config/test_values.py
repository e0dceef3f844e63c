"""Single values, and the simple sections."""

from fractions import Fraction
from pathlib import Path

import pytest
from pydantic import ValidationError

from monitor.config import Config, ConfigError, config_from, parse_duration, parse_zone


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        *[(0, 0), ("90", 90), (90.0, 90), ("10s", 10), ("5m", 300), ("5 min", 300)],
        *[("1.5h", 5400), ("1h30m", 5400), ("30d", 2_592_000), ("2w", 1_209_600)],
        ("1y", 31_536_000),
    ],
)
def test_durations(value, seconds):
    assert parse_duration(value) == seconds


@pytest.mark.parametrize(
    "value",
    ["", "h", "1h30", "1M", "1ms", "-5s", -1, 0.5, True, None, "1,5h", "1e99", float("inf"), "٣s"],
)
def test_invalid_durations(value):
    with pytest.raises(ValueError, match=r"; (write|round)"):
        parse_duration(value)


@pytest.mark.parametrize("value", ["0.10", 0.1, ".1", "10%", "10 %", "1/10", "1e-1", "0.5/5"])
def test_ratios_are_exact(value):
    rules = config_from({"defaults": {"frames": {"flr": value}}}).rules_for("a")
    assert rules.frames.flr == Fraction(1, 10)


def test_a_zone_is_found_by_its_iana_name():
    assert parse_zone("America/Port-au-Prince").key == "America/Port-au-Prince"
    assert config_from({"timezone": "utc"}).timezone == "UTC"
    assert config_from({"timezone": "Asia/Tokyo"}).zone is parse_zone("Asia/Tokyo")


@pytest.mark.parametrize("name", ["", "Europe", "../UTC", "/UTC", "Europe/", "localtime", "A\0"])
def test_invalid_zones(name):
    with pytest.raises(ValueError, match="is not a time zone"):
        parse_zone(name)


@pytest.mark.parametrize("name", ["CEST", "GMT+1"])
def test_no_zone_with_another_offset_is_suggested(name):
    with pytest.raises(ValueError, match="write an IANA name"):
        parse_zone(name)


@pytest.mark.parametrize(
    ("listen", "address"),
    [
        ("127.0.0.1:0", ("127.0.0.1", 0)),
        ("[::1]:9827", ("::1", 9827)),
        (":9827", ("0.0.0.0", 9827)),
        ("localhost:65535", ("localhost", 65535)),
    ],
)
def test_addresses(listen, address):
    assert Config().with_overrides(listen=listen).http.address == address


@pytest.mark.parametrize(
    "listen", ["9827", "localhost", ":65536", "[x]:1", "127.0.1:1", "a..b:1", "http://a:1", ""]
)
def test_invalid_addresses(listen):
    with pytest.raises(ConfigError, match=r"^--listen: "):
        Config().with_overrides(listen=listen)


def test_the_defaults():
    config = Config()
    assert (config.store.path, config.store.retention) == (Path("availmon-data"), 400 * 86400)
    assert config.http.address == ("127.0.0.1", 9827)
    assert (config.mqtt.url, config.mqtt.topics) == (None, ("availmon/events/#",))
    assert (config.ingest.grace, config.ingest.max_age) == (5, 7 * 86400)
    assert config.metrics.window_seconds == {"24h": 86400, "30d": 2_592_000, "365d": 31_536_000}


def test_windows_keep_their_spelling():
    metrics = config_from({"metrics": {"windows": ["60m", 300]}}).metrics
    assert metrics.window_seconds == {"60m": 3600, "300": 300}
    with pytest.raises(ConfigError, match="listed twice"):
        config_from({"metrics": {"windows": ["1h", "1h"]}})


def test_topic_filters():
    topics = ["#", "+/a/+", "$SYS/#", "/", "a b/#"]
    assert config_from({"mqtt": {"topics": topics * 2}}).mqtt.topics == tuple(topics)
    assert config_from({"mqtt": {"topics": "a/#"}}).mqtt.topics == ("a/#",)


def test_flags_change_their_own_key_only():
    config = config_from({"store": {"retention": "90s"}, "mqtt": {"topics": ["a"]}})
    changed = config.with_overrides(store=Path("elsewhere"), mqtt="mqtts://[::1]:8883")
    assert (changed.store.path, changed.store.retention) == (Path("elsewhere"), 90)
    assert (changed.mqtt.url, changed.mqtt.topics) == ("mqtts://[::1]:8883", ("a",))
    assert config.with_overrides() == config != changed


def test_each_bad_flag_is_named():
    with pytest.raises(ConfigError) as caught:
        Config().with_overrides(store="", listen="80", mqtt="127.0.0.1")
    flags = [line.split(":")[0] for line in str(caught.value).splitlines()]
    assert flags == ["--store", "--listen", "--mqtt"]


def test_a_valid_configuration_is_frozen():
    with pytest.raises(ValidationError, match="frozen"):
        Config().store.retention = 1
