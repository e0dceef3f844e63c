"""The containers and their configuration, checked without a container engine."""

import json
import re
import shutil
import sys
from pathlib import Path, PurePosixPath

import pytest
import yaml

from tests.deploy import shipped
from tests.deploy.dashboards import DASHBOARDS, VARIABLE
from tests.deploy.shipped import DEPLOY, ROOT
from tests.support.daemon import DaemonProcess
from tests.support.processes import wait_until
from tests.support.prometheus import Alertmanager

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")


def instruction(name):
    return re.findall(rf"^{name} (.+)", DOCKERFILE, re.M)


def test_compose_accepts_the_file_and_its_secrets(tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns("secrets"))
    shipped.make_secrets(copy / "secrets", "porto")
    assert shipped.run("docker-compose", "config", "--quiet", cwd=copy) == ""
    for secret in COMPOSE["secrets"].values():
        assert (copy / secret["file"]).stat().st_mode & 0o004, "a container's user must read it"


@pytest.mark.parametrize("name", COMPOSE["services"])
def test_a_container_gets_exactly_the_files_and_secrets_that_it_uses(name):
    service = COMPOSE["services"][name]
    mounts = [volume.split(":")[:2] for volume in service["volumes"]]
    bound = {PurePosixPath(inside): DEPLOY / ours for ours, inside in mounts if "/" in ours}
    assert all(ours.is_dir() for ours in bound.values())
    files = (path for ours in bound.values() for path in ours.iterdir() if path.is_file())
    text = "\n".join([json.dumps(service), *(path.read_text() for path in files)])

    assert set(re.findall(r"/run/secrets/([\w.]+)", text)) == set(service.get("secrets", ()))
    volumes = {inside for ours, inside in mounts if "/" not in ours}
    for path in map(PurePosixPath, re.findall(r"/(?:etc|var|mosquitto)/[\w./]+", text)):
        found = (
            ours / path.relative_to(at) for at, ours in bound.items() if path.is_relative_to(at)
        )
        assert str(path) in volumes or any(each.exists() for each in found), path
    for host, port in re.findall(r"(?:://|\[\")([a-z]+):(\d+)", text):
        assert COMPOSE["services"][host]["ports"][0].endswith(f":{port}")
    assert name == "mosquitto" or service["ports"][0].startswith("127.0.0.1:")


def test_the_image_copies_only_the_allowed_files_and_does_not_run_as_root():
    allowed = set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    copied = {
        word for line in instruction("COPY") if "--from" not in line for word in line.split()[:-1]
    }
    assert copied == allowed
    assert all((ROOT / name).exists() for name in copied)
    assert int(instruction("USER")[-1].split(":")[0]) > 0


def test_the_images_health_check_passes_on_a_running_monitor(tmp_path):
    _, *words = json.loads(instruction("HEALTHCHECK")[0].partition("CMD ")[2])
    (tmp_path / "token").write_text("not needed by the check")
    with DaemonProcess(tmp_path, {"http": {"token_file": str(tmp_path / "token")}}) as daemon:
        check = [word.replace("9827", daemon.url.rpartition(":")[2]) for word in words]
        shipped.run(Path(sys.executable), *check)
    shipped.run(Path(sys.executable), *check, expect=1)


@pytest.mark.parametrize(("severity", "receiver"), [("critical", "page"), ("warning", "ticket")])
def test_severity_selects_the_receiver(severity, receiver):
    config = f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}"
    routed = shipped.run("amtool", "config", "routes", "test", config, f"severity={severity}")
    assert routed.splitlines()[0] == receiver


def test_an_outage_inhibits_minor_alerts_only_for_its_own_connection(tmp_path):
    path = DEPLOY / "alertmanager/alertmanager.yml"
    shipped.run("amtool", "check-config", path)
    minor = ("Flapping", "Degraded", "FastBudgetBurn", "SlowBudgetBurn")
    notified_alerts = {("ConnectionUnavailable", "down"), ("ServiceUnavailable", "service")}
    notified_alerts |= {
        ("TooManyOutages", "down"),
        ("Flapping", "other"),
        ("FastBudgetBurn", "other"),
    }
    hidden = {(alert, name) for alert in minor for name in ("down", "service")}
    hidden |= {("SlowBudgetBurn", "other")}
    alerts = [
        {"alertname": f"Availmon{alert}", "connection": name}
        for alert, name in notified_alerts | hidden
    ]
    assert {alert["alertname"] for alert in alerts} <= set(shipped.ALERTS)
    with Alertmanager(tmp_path, yaml.safe_load(path.read_text())) as alertmanager:
        alertmanager.post(*alerts)

        def active():
            found = (a["labels"] for a in alertmanager.alerts() if a["status"]["state"] == "active")
            return {(a["alertname"].removeprefix("Availmon"), a["connection"]) for a in found}

        wait_until(
            lambda: active() == notified_alerts, what="just the expected alerts to stay active"
        )


@pytest.mark.parametrize("name", DASHBOARDS)
def test_a_dashboards_panels_variables_and_links_fit_together(name):
    dashboard = DASHBOARDS[name]
    panels, text = dashboard["panels"], json.dumps(dashboard)
    assert len({panel["id"] for panel in panels}) == len(panels)
    cells = [
        (x, y)
        for at in (panel["gridPos"] for panel in panels)
        for x in range(at["x"], at["x"] + at["w"])
        for y in range(at["y"], at["y"] + at["h"])
    ]
    assert len(set(cells)) == len(cells), "panels overlap"
    assert max(cells)[0] == 23
    used = {match[1] or match[3] for match in VARIABLE.finditer(text)}
    defined = {variable["name"] for variable in dashboard["templating"]["list"]}
    assert {variable for variable in used if not variable.startswith("__")} == defined
    assert set(re.findall(r"/d/([\w-]+)", text)) <= {each["uid"] for each in DASHBOARDS.values()}
