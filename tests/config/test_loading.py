"""How a file's text is read."""

import json
import re
from fractions import Fraction
from pathlib import Path

import pytest

from monitor.config import Config, config_from, load_config
from monitor.core.rules import Rules

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "c.yaml"
        path.write_bytes(text.encode(encoding))
        return load_config(path)

    return load


@pytest.mark.parametrize("text", ["", "# later\n", "{}", "---\n", "---\n...\n---\n", "null"])
def test_an_empty_file_gives_the_defaults(load, text):
    assert load(text) == load_config(None) == Config()


def test_a_key_without_a_value_is_an_empty_section(load):
    config = load("store:\nmqtt: null\nmaintenance:\nconnections:\n  a:\n  b:\n    ses:\n")
    assert list(config.connections) == ["a", "b"]
    assert config.rules_for("b") == Rules()
    assert (config.store, config.mqtt) == (Config().store, Config().mqtt)


def test_the_example_shows_the_true_defaults_and_needs_no_broker():
    example = load_config(ROOT / "config" / "availmon.yaml")
    assert example.rules_for("unlisted") == Config().rules_for("unlisted") == Rules()
    for section in ("timezone", "store", "http", "mqtt", "ingest", "metrics"):
        assert getattr(example, section) == getattr(Config(), section)
    assert example.mqtt.url is None


def test_every_example_in_the_manual_is_valid(load):
    manual = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    assert len(examples) >= 3
    assert all(load(example) != Config() for example in examples)


@pytest.mark.parametrize(
    "name", ["0100", "1e3", "no", "on", "true", "22:00", "1.10", "0x1F", "1_000", "2026-01-01", "="]
)
def test_a_name_stays_as_written(load, name):
    config = load(
        f"connections:\n  {name}: {{labels: {{id: {name}}}}}\n"
        f"services:\n  s: {{all: [{name}]}}\n"
        f"maintenance:\n  - {{connections: [{name}], days: [sat], start: 22:00, end: 23:00}}\n"
    )
    assert config.labels_for(name) == {"id": name}
    assert config.service_trees["s"].members == (name,)
    assert config.exclusions().calendar_for(name).seconds(0, 7 * 86400) == 3600


def test_null_is_a_name_as_a_key_and_in_quotes(load):
    config = load('connections: {null: {}}\nservices: {s: {all: ["null"]}}')
    assert config.service_trees["s"].members == ("null",)


def test_numbers_are_read_as_yaml_1_2_reads_them(load):
    rules = load(
        "%YAML 1.2\n---\ndefaults:\n  bridge: 010\n  bidirectional: no\n"
        "  frames: {max_rate: 1.5e6, max_gap: 0x10, flr: 0.1000000000000000000001}\n"
    ).rules_for("a")
    assert (rules.bridge, rules.bidirectional) == (10, False)
    assert (rules.frames.max_rate, rules.frames.max_gap) == (1_500_000, 16)
    assert rules.frames.flr == Fraction(10**21 + 1, 10**22)


def test_own_keys_override_merged_ones_and_the_first_merge_wins(load):
    config = load(
        "connections:\n"
        "  a: &a {forget: 1, bridge: 1}\n"
        "  b: &b {forget: 2, bridge: 2, bidirectional: true}\n"
        "  c: {bridge: 3, <<: [*a, *b]}\n"
        "  d: *a\n"
    )
    assert config.rules_for("c") == Rules(forget=1, bridge=3, bidirectional=True)
    assert config.rules_for("d") == config.rules_for("a") == Rules(forget=1, bridge=1)


def test_thousands_of_connections_can_merge_one_anchor(load):
    labels = ", ".join(f"label{n}: x" for n in range(30))
    config = load(
        f"connections:\n  first: &t {{labels: {{{labels}}}, frames: {{window: 5m}}}}\n"
        + "".join(f"  c{n}: {{<<: *t}}\n" for n in range(3000))
    )
    assert config.rules_for("c2999").frames.window == 300
    assert len(config.labels_for("c2999")) == 30


@pytest.mark.parametrize(
    "style", [{}, {"indent": "\t"}, {"separators": (",", ":")}, {"ensure_ascii": False}]
)
def test_json_is_valid_input(load, style):
    names = ["a/b", "📡 東京", "x\u2028y\x85", "back\\ud83d\\udce1", "<<"]
    data = {
        "defaults": {"frames": {"flr": 1e-05, "min_frames": None}, "bidirectional": True},
        "connections": {name: {} for name in names},
    }
    config = load(json.dumps(data, **style))
    assert list(config.connections) == names
    assert config == config_from(data)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(load, encoding, line_end):
    text = "connections:\n  Zürich: {labels: {site: A Coruña}}\n".replace("\n", line_end)
    assert load(text, encoding).labels_for("Zürich") == {"site": "A Coruña"}
