"""Targets from files in Prometheus's file_sd format."""

import json
import os
import signal
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import Config, config_from
from monitor.config.parsing.problems import ConfigError
from monitor.config.sections.target_files import TargetSource
from monitor.config.targets import load_targets
from monitor.probes.target_files import TargetFiles
from tests.support.daemon import DaemonProcess
from tests.support.processes import AVAILMON, availmon, free_port, wait_until


def write(path, *targets, **labels):
    path.write_text(json.dumps([{"targets": targets, "labels": labels}]))


class Watched:
    def __init__(self, directory, source=None, **config):
        self.mapping = {"target_files": [{"files": f"{directory}/*", **(source or {})}], **config}
        self.warnings = []
        self.files = TargetFiles(lambda: config_from(self.mapping), self.warnings.append)
        self.config = self.files.load()
        self.files.confirm(self.config)

    def names(self, polls=2):
        for _ in range(polls):
            if self.files.poll():
                self.config = self.files.expand()
        return [probe.name for probe in self.config.probes]


def test_targets_become_pings_and_labels_become_connection_labels(tmp_path):
    write(tmp_path / "a.json", "a:9100", "a:9182", "[::1]:80", site="mad", kind="x", __meta_a="b")
    (tmp_path / "b.yml").write_text("- targets: [b, '::2']\n  labels: {rack: 010, site: ''}\n")
    connections = {"*": {"labels": {"site": "any"}}, "::2": {"labels": {"rack": "7"}}}
    watched = Watched(tmp_path, connections=connections)
    assert [probe.ping for probe in watched.config.probes] == ["a", "::1", "b", "::2"]
    for config in (watched.config, Config.from_stored(watched.config.to_stored())):
        assert [config.labels_for(name) for name in ("a", "b", "::2")] == [
            {"site": "mad"},
            {"site": "any", "rack": "010"},
            {"site": "any", "rack": "7"},
        ]
    assert watched.warnings == []


def test_a_template_takes_the_port_and_any_label(tmp_path):
    write(tmp_path / "a.json", "a:4000", __site="mad", rate="5")
    template = {"connection": "{__site}/{target}", "stamp": "{host}", "port": "{port}"}
    (probe,) = Watched(tmp_path, {"probe": template | {"rate": "{rate}"}}).config.probes
    assert (probe.name, probe.stamp, probe.port, probe.rate) == ("mad/a:4000", "a", 4000, 5)


def test_a_monitor_takes_labels_and_rules_for_targets_that_it_does_not_measure(tmp_path):
    write(tmp_path / "a.json", "a", site="mad")
    source = {"measure": False, "probe": {"ping": "{host}", "interval": 30}}
    config = Watched(tmp_path, source, probes=[{"ping": "b"}]).config
    assert [probe.name for probe in config.probes] == ["b"]
    assert (config.labels_for("a"), config.rules_for("a").loopback.interval) == (
        {"site": "mad"},
        30,
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_text('[{"targets": ["a", "c'),
        lambda path: path.write_text(""),
        lambda path: path.write_bytes(bytes(100)),
        lambda path: path.write_text('{"targets": ["c"]}\n'),
        lambda path: write(path, "c", "http://d/"),
        lambda path: write(path, "c", **{"no-label": "x"}),
        lambda path: path.unlink(),
        lambda path: (path.unlink(), os.mkfifo(path)),
    ],
)
def test_a_bad_file_keeps_its_last_good_targets_and_warns_once(tmp_path, damage):
    file = tmp_path / "a.json"
    write(file, "a")
    watched = Watched(tmp_path, {"files": [str(file), f"{tmp_path}/b*"]})
    damage(file)
    write(tmp_path / "b.json", "b")
    assert sorted(watched.names(20)) == ["a", "b"]
    assert sorted(probe.name for probe in watched.files.load().probes) == ["a", "b"]
    (warning,) = watched.warnings
    assert "a.json" in warning
    assert "stay in use" in warning
    assert watched.files.metrics()[0].value == 1
    file.unlink(missing_ok=True)
    file.write_text("[]")
    assert (watched.names(), watched.files.errors()) == (["b"], [])


def test_the_targets_of_a_deleted_file_are_removed_unless_it_returns_at_once(tmp_path):
    file = tmp_path / "a.json"
    write(file, "a")
    watched = Watched(tmp_path)
    for _ in range(3):
        file.unlink()
        assert watched.names(2) == ["a"]
        write(file, "a")
        assert watched.names(1) == ["a"]
    file.unlink()
    assert (watched.names(3), watched.files.errors(), watched.warnings) == ([], [], [])


def test_a_syslog_target_is_paired_with_its_poll_or_skipped_alone(tmp_path):
    write(tmp_path / "a.json", "127.0.0.2", "127.0.0.3")
    write(tmp_path / "b.json", "127.0.0.2")
    syslog = {"listen": "127.0.0.1:5514", "sender": "{host}", "interface": "Gi0/1"}
    snmp = {"host": "{host}", "community_env": "C", "interface": 1}
    sources = [
        {"files": f"{tmp_path}/a.json", "probe": {"connection": "{host}", "syslog": syslog}},
        {"files": f"{tmp_path}/b.json", "probe": {"connection": "{host}", "snmp": snmp}},
    ]
    watched = Watched(tmp_path, target_files=sources)
    assert watched.names() == ["127.0.0.2"] * 2
    assert watched.config.probes[1].syslog.signal == "ifOperStatus.1@127.0.0.2:161"
    assert "nothing polls ifOperStatus for '127.0.0.3'" in watched.warnings[0]


def test_a_yaml_file_is_not_used_while_it_is_written(tmp_path):
    file, text = tmp_path / "a.yml", "- targets:\n  - 127.0.0.12\n  - 127.0.0.13\n"
    write(file, "a")
    watched = Watched(tmp_path)
    for length in range(len(text)):
        file.write_text(text[:length])
        assert watched.names(1 if text[:length].endswith("\n") else 5) == ["a"]
    file.write_text(text)
    assert watched.names() == ["127.0.0.12", "127.0.0.13"]


def test_a_target_that_conflicts_is_skipped_alone(tmp_path):
    write(tmp_path / "a.json", "a", "b", "path")
    watched = Watched(
        tmp_path,
        probes=[{"ping": "a", "interval": 5}],
        connections={"a": {}},
        services={"path": {"all": ["a"]}},
    )
    assert [(probe.name, probe.seconds) for probe in watched.config.probes] == [("a", 5), ("b", 1)]
    assert watched.warnings[0].count("a target is skipped") == 2


def test_changed_targets_do_not_apply_a_configuration_that_was_refused(tmp_path):
    watched = Watched(tmp_path)
    watched.mapping["timezone"] = "Europe/Madrid"
    write(tmp_path / "a.json", "a")
    watched.files.load()
    assert (watched.names(), watched.config.timezone) == (["a"], "UTC")


@pytest.mark.parametrize(
    ("probe", "message"),
    [
        ({"ping": "a"}, "does not use the target"),
        ({"ping": "{host}", "intervall": "{x}"}, "did you mean interval"),
        ({"ping": "{host}", "interval": "often"}, "probe.interval: 'often' is not a duration"),
    ],
)
def test_a_wrong_template_is_refused_without_any_target(probe, message):
    with pytest.raises(ConfigError, match=message):
        config_from({"target_files": [{"files": "none", "probe": probe}]})


_KEYS = st.sampled_from(["targets", "labels", "a", "", "__a"]) | st.text(max_size=5)
_JSON = st.recursive(
    st.none() | st.integers() | st.text(max_size=8) | st.sampled_from(["a:1", "[::1]", "{a}"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=3),
    max_leaves=8,
)
_GROUPS = st.lists(
    st.fixed_dictionaries({"targets": _JSON}, optional={"labels": _JSON}), max_size=2
)


@settings(max_examples=50)
@given(st.binary(max_size=60) | (_JSON | _GROUPS).map(lambda data: json.dumps(data).encode()))
def test_any_content_gives_targets_or_a_configuration_error(tmp_path_factory, content):
    file = tmp_path_factory.getbasetemp() / "fuzzed-targets"
    file.write_bytes(content)
    try:
        assert all(each.probe.ping for each in load_targets(file, TargetSource(files=[file])))
    except ConfigError as error:
        assert str(file) in str(error)


def test_check_reads_the_files(tmp_path):
    config, file = tmp_path / "config.json", tmp_path / "targets.yml"
    config.write_text(json.dumps({"target_files": [{"files": [f"{tmp_path}/*.no", str(file)]}]}))
    assert "targets.yml: No such file" in availmon("check", config).stderr
    file.write_text("- targets:\n  - a\n  - b c\n")
    done = availmon("check", config)
    assert done.returncode == 2
    assert "targets.yml, line 3: [0].targets[1]: 'b c' gives no valid probe" in done.stderr
    write(file, "a", "b")
    assert (
        "2 connections, 0 services, 0 maintenance windows, 2 probes"
        in availmon("check", config).stdout
    )


@pytest.fixture
def source(tmp_path):
    """A source of STAMP probes, with a reflector that answers them."""
    port = free_port()
    options = ["--listen", f"127.0.0.1:{port}", "--allow", "127.0.0.0/8"]
    with subprocess.Popen([*AVAILMON, "reflect", *options], stderr=subprocess.PIPE) as reflector:
        reflector.stderr.readline()
        probe = {"connection": "{target}", "stamp": "127.0.0.1", "port": port}
        yield {"files": f"{tmp_path}/*.targets", "probe": probe}
        reflector.kill()


def test_the_daemon_follows_the_files_without_restarting_other_probes(tmp_path, source):
    file = tmp_path / "a.targets"
    write(file, "a", "b")
    with DaemonProcess(tmp_path, {"target_files": [source]}) as daemon:
        daemon.config_path.write_text("not: valid")
        daemon.process.send_signal(signal.SIGHUP)
        write(file, "a", "c", site="mad")
        scrape = daemon.wait_for(lambda scrape: scrape("probe_rtt_seconds", "c") is not None)
        assert scrape("connection_info", "a", kind="connection", site="mad") == 1
        assert scrape("config_last_reload_successful") == 0
        assert "probes: 1 started, 1 stopped" in daemon.log()
        file.write_text("[{]")
        scrape = daemon.wait_for(lambda scrape: scrape("probe_target_files_failing") == 1)
        assert scrape("probe_rtt_seconds", "a") is not None
        assert daemon.stop() == 0


def test_a_remote_probe_starts_without_targets_and_follows_the_files(tmp_path, source):
    config, log = tmp_path / "probe.json", tmp_path / "probe.log"
    config.write_text(json.dumps({"target_files": [source]}))
    with DaemonProcess(tmp_path) as daemon, log.open("w") as errors:
        options = ["--config", config, "--http", daemon.url, "--spool", tmp_path / "spool"]
        with subprocess.Popen([*AVAILMON, "probe", *options], stderr=errors) as probe:
            try:
                wait_until(lambda: "no target file matches" in log.read_text())
                write(tmp_path / "a.targets", "a")
                daemon.wait_for(lambda scrape: scrape("last_event_timestamp_seconds", "a"))
            finally:
                probe.terminate()
    assert probe.returncode == 0
