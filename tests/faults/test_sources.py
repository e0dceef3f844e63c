"""One cut of a real link, measured by ping, by Prometheus and by vmagent. Also longer fuzzing."""

import json
import time

import pytest
import yaml

from monitor.core.times import epoch_seconds
from tests.faults.trial import SOAK
from tests.inputs.test_foreign_formats import fuzz
from tests.support.namespaces import Namespace
from tests.support.processes import AVAILMON
from tests.support.tools import require
from tests.test_docs import code_blocks

pytestmark = pytest.mark.skipif(not SOAK, reason="takes minutes; `make soak` runs it")

INTERVAL, TARGET = 5, "192.0.2.2"
PROMETHEUS, WRITE = "http://127.0.0.1:9090", "http://127.0.0.1:9827/api/v1/write"


def scraping(job):
    labels = {"__param_target": TARGET, "instance": TARGET}
    config = {
        "job_name": job,
        "metrics_path": "/probe",
        "params": {"module": ["icmp"]},
        "static_configs": [{"targets": ["127.0.0.1:9115"], "labels": labels}],
    }
    timing = {"scrape_interval": f"{INTERVAL}s", "scrape_timeout": "2s"}
    return {"global": timing, "scrape_configs": [config]}


def outages(report):
    return {
        entry["name"]: [
            [epoch_seconds(o[key]) for key in ("start", "end")] for o in entry["outages"]
        ]
        for entry in json.loads(report)["connections"]
    }


@pytest.mark.timeout(400)
def test_every_way_in_gives_the_outage_that_ping_measures(tmp_path):
    def written(name, config):
        (tmp_path / name).write_text(json.dumps(config))
        return tmp_path / name

    icmp = {"prober": "icmp", "icmp": {"preferred_ip_protocol": "ip4"}}
    exporter = written("blackbox.yml", {"modules": {"icmp": icmp}})
    pasted = yaml.safe_load(code_blocks("remote-write.md", "yaml")[0])
    server = written("prometheus.yml", scraping("prometheus") | pasted)
    programs = {
        "availmon": [*AVAILMON, "run", "--ping", TARGET, "--store", tmp_path / "live"],
        "blackbox": [require("prometheus-blackbox-exporter"), f"--config.file={exporter}"],
        "prometheus": [
            require("prometheus"),
            f"--config.file={server}",
            f"--storage.tsdb.path={tmp_path / 'tsdb'}",
        ],
        "vmagent": [
            require("vmagent"),
            f"-promscrape.config={written('vmagent.yml', scraping('vmagent'))}",
            f"-remoteWrite.url={WRITE}",
            f"-remoteWrite.tmpDataPath={tmp_path / 'queue'}",
        ],
    }
    with Namespace() as near, Namespace() as far:
        near.connect(far, ["192.0.2.1/24"], [f"{TARGET}/24"])
        near.allow_ping_sockets()
        started = int(time.time())
        for name, command in programs.items():
            near.start(*command, log=tmp_path / f"{name}.log")
        time.sleep(40)
        far.nft("table ip cut { chain in { type filter hook input priority 0; policy drop; }; }")
        time.sleep(33)
        far.nft("delete table ip cut")
        time.sleep(25)
        period = ("--from", started, "--to", int(time.time()))

        def report(*command):
            return outages(near.run(*AVAILMON, *command, *period, "--format", "json"))

        live = report("report", "--store", tmp_path / "live")
        analyzed = report("analyze", "--prometheus", PROMETHEUS)
        near.run(
            *AVAILMON, "import", "--prometheus", PROMETHEUS, *period, "--store", tmp_path / "s"
        )
        imported = report("report", "--store", tmp_path / "s")
    print(f"live: {live}\nanalyze: {analyzed}\nimport: {imported}")
    assert analyzed == imported == {f"prometheus/{TARGET}": live[f"prometheus/{TARGET}"]}
    (pinged,) = live[TARGET]
    assert pinged[1] - pinged[0] == pytest.approx(33, abs=2)
    for job in ("prometheus", "vmagent"):
        assert live[f"{job}/{TARGET}"] == [pytest.approx(pinged, abs=INTERVAL, rel=0)]
    assert "rejected" not in (tmp_path / "availmon.log").read_text()


@pytest.mark.timeout(600)
def test_damaged_input_never_raises():
    assert fuzz(20_000, seed=2) > 10_000
