"""The examples in docs/development.md work when they are added to a copy of the source."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.daemon import DaemonProcess, request
from tests.support.processes import availmon

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def add_examples(root):
    for block in blocks("python"):
        path, source = block.removeprefix("# ").split("\n", 1)
        (root / path).write_text(source, encoding="utf-8")
    for path, before, added in re.findall(r"--- (.+)\n (.+\n)\+(.+\n)", "".join(blocks("diff"))):
        source = (root / path).read_text(encoding="utf-8")
        assert source.count(before) == 1, f"{path} must have the line {before!r} once"
        if added not in source:
            (root / path).write_text(source.replace(before, before + added), encoding="utf-8")


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    root = tmp_path_factory.mktemp("recipes")
    for folder in ("monitor", "tests"):
        shutil.copytree(ROOT / folder, root / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", root)
    add_examples(root)
    (root / "router.log").write_text(re.search(r'LOG = """\\\n(.*?)"""', PAGE, re.DOTALL)[1])
    return root


@pytest.fixture(autouse=True)
def run_commands_from_the_copy(copy, monkeypatch):
    monkeypatch.chdir(copy)
    monkeypatch.setenv("PYTHONPATH", str(copy))


def test_every_path_on_the_page_exists():
    paths = re.findall(r"`((?:monitor|tests|\.ci)/[\w./-]*)`", PAGE)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_importer_passes_its_test_and_is_in_the_help():
    command = [sys.executable, "-m", "pytest", "tests/inputs/files/test_router_log.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "2 passed" in done.stdout) == (0, True), done.stdout
    assert "a router's log" in " ".join(availmon("analyze", "--help").stdout.split())


def test_the_section_is_in_the_table_the_page_and_the_json():
    def report(form):
        return availmon("analyze", "router.log", "--format", form).stdout

    assert re.search(r"Longest outages +Downtime\nmadrid:Gi0/1 +2m", report("table"))
    assert "<h2>Longest outages</h2>" in report("html")
    assert json.loads(report("json"))["connections"][0]["longest_outage_seconds"] == 120


def test_the_decoder_accepts_good_lines_and_rejects_bad_ones(tmp_path):
    with DaemonProcess(tmp_path) as daemon:

        def post(body):
            headers = {"Content-Type": "text/x-link-status"}
            answer = request(f"{daemon.url}/api/v1/events", "POST", body, headers).json()
            return answer["accepted"], answer["rejected"]

        assert post(b"mad-lis down\nmad-bcn slow\nup") == (1, 2)
        assert post(b"\xff up") == (0, 1)
        daemon.wait_for(lambda scrape: scrape("available", "mad-lis") == 0)


def test_the_probe_kind_measures_an_interface_and_a_missing_one_is_unknown(tmp_path):
    probes = [{"connection": "local", "carrier": "lo"}, {"connection": "gone", "carrier": "none9"}]
    with DaemonProcess(tmp_path, {"probes": probes}) as daemon:
        scrape = daemon.wait_for(lambda scrape: scrape("available", "local") == 1)
    assert scrape("available", "gone") is None
    assert scrape("probe_unknown_total", reason="carrier") >= 1
