import re
from pathlib import Path

import pytest

from monitor.config import Config, ConfigError, config_from, load_config
from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.delivery import ProbeSection
from monitor.config.sections.probes.snmp import SnmpObject
from monitor.core.errors import UsageError
from monitor.probes.settings import with_probe_flags, with_probes

ROOT = Path(__file__).parents[2]
PAGES = ("probes.md", "snmp.md")
AGENT = {"host": "router", "community_env": "C", "interface": 1}
USER = {"host": "router", "username": "u", "interface": 1}


@pytest.mark.parametrize(
    ("probes", "message"),
    [
        ([{}], "needs exactly one of "),
        ([{"pign": "a"}], "did you mean ping?"),
        *(
            ([{"ping": host}], "not an IP address or a host name")
            for host in ("a:80", "10.1", "a b", "-c")
        ),
        ([{"ping": "224.0.0.1"}], "not the address of one host"),
        ([{"ping": "fe80::1"}], "add the interface"),
        ([{"ping": "::1", "family": "ipv4"}], "remove family"),
        ([{"ping": "a", "port": 7}], "port does not apply to ping"),
        ([{"ping": "a", "rate": 5, "interval": 2}], "both interval and rate"),
        ([{"ping": "a", "rate": 5000}], "write 1 to 50"),
        ([{"ping": "a", "timeout": 500}], "write 100ms to 30s"),
        ([{"ping": "a"}, {"stamp": "a"}], "two probes measure the same thing"),
        ([{"stamp": host, "source_port": 4000} for host in "ab"], "two probes have source_port"),
        *(([{"tcp": each}], "not a host and a port") for each in ("a", "a:0", "::1:80", 80)),
        ([{"tcp": "a:80", "size": 100}], "size does not apply to tcp"),
        ([{"ping": "a", "size": 8}], "write at least 16"),
        ([{"stamp": "a", "size": 20}], "at least 44 bytes"),
        *(([{"ping": "a", "dscp": each}], "not a DSCP") for each in (64, -1, "af44", True)),
        ([{"ping": "a", "source": "eth0"}], "give the name of an interface as interface"),
        ([{"ping": "a", "source": "0.0.0.0"}], "give an address of this host"),
        ([{"tcp": "[::1]:80", "source": "192.0.2.1"}], "two IPv4 or two IPv6 addresses"),
        ([{"ping": "a", "source": "192.0.2.1", "family": "ipv6"}], "remove family"),
        *(([{"ping": "a", "interface": each}], "as `ip link` shows") for each in (3, "a" * 16)),
        ([{"ping": "fe80::1%a", "interface": "b"}], "remove interface"),
        ([{"ping": "a", "dscp": 0}, {"ping": "a", "dscp": "ef"}], "another connection"),
        ([{"snmp": AGENT}], "add connection"),
        ([{"connection": "c", "snmp": AGENT | USER}], "give just one"),
        ([{"connection": "c", "snmp": USER | {"privacy_key_env": "K"}}], "add auth_key_file"),
        ([{"connection": "c", "snmp": USER | {"auth": "sha256"}}], "add auth_key_file"),
        ([{"connection": "c", "snmp": AGENT | {"community": "hunter2"}}], "community_env"),
        ([{"connection": "c", "counters": {"sent": AGENT}}], "received: is missing"),
    ],
)
def test_errors_name_their_fix(probes, message):
    with pytest.raises(ConfigError, match=re.escape(message)) as caught:
        config_from({"probes": probes})
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "keys",
    [
        {"url": "ftp://u:hunter2@a"},
        {"url": "http://u:hunter2@["},
        {"spool_size": 5},
        {"topic": "#"},
    ],
)
def test_invalid_destinations_and_spool_sizes(keys):
    with pytest.raises(ConfigError, match=f"probe.{next(iter(keys))}") as caught:
        config_from({"probe": keys})
    assert "hunter2" not in str(caught.value)


def test_probed_connections_are_configured_with_their_interval_also_in_the_store():
    probes = [
        {"ping": "slow", "interval": "1m"},
        {"ping": "own", "interval": 5},
        {"connection": "pair", "counters": {"sent": AGENT, "received": AGENT}},
    ]
    own = {"own": {"loopback": {"interval": 7}}, "slow": {"loopback": {"exit": 3}}}
    ran = with_probes(config_from({"probes": probes, "connections": own}), ["::1", "::1"])
    for config in (ran, Config.from_stored(ran.to_stored())):
        assert config.connections.keys() == {"slow", "own", "pair", "::1"}
        slow = config.rules_for("slow").loopback
        assert (slow.interval, slow.effective_enter, slow.exit) == (60, 90, 3)
        assert config.rules_for("own").loopback.interval == 7
        assert config.rules_for("pair").frames.window == 60


def test_two_uplinks_may_use_the_same_source_port():
    probes = [
        {"connection": name, "stamp": "a", "interface": name, "source_port": 862} for name in "bc"
    ]
    assert len(config_from({"probes": probes}).probes) == 2


def test_flags():
    config = config_from({"probe": {"spool_size": "1GiB"}, "probes": [{"ping": "a"}]})
    flagged = with_probe_flags(config, {"--spool": ("spool", Path("x")), "--http": ("url", None)})
    assert (flagged.probe.spool, flagged.probe.spool_size) == (Path("x"), 2**30)
    with pytest.raises(ConfigError, match=r"^--listen: "):
        with_probe_flags(config, {"--listen": ("listen", "nonsense")})
    for host in ("a", "http://b"):
        with pytest.raises(UsageError, match=r"^--ping: "):
            with_probes(config, [host])


def test_the_manual_names_every_key_and_its_examples_are_valid(tmp_path):
    manual = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in PAGES)
    for section in (Probe, SnmpObject, ProbeSection):
        assert [key for key in section.model_fields if f"`{key}`" not in manual] == []
    examples = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    for example in (*examples, (ROOT / "config" / "examples" / "probes.yaml").read_text()):
        (tmp_path / "example.yaml").write_text(example)
        assert with_probes(load_config(tmp_path / "example.yaml")).probes
