import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from monitor.cli import input_options
from tests.support.processes import AVAILMON, availmon

T0 = 1767225600
EVENTS = "".join(
    json.dumps({"connection": "a", "type": "ses", "time": T0 + n, "ses": 20 <= n < 35}) + "\n"
    for n in range(60)
)


def test_gzipped_events_on_standard_input_with_a_bad_line():
    done = subprocess.run(
        [*AVAILMON, "analyze", "-", "--format", "json"],
        input=gzip.compress(f"{EVENTS}oops\n".encode()),
        capture_output=True,
        check=True,
    )
    report = json.loads(done.stdout)
    assert (report["from"], report["to"]) == ("2026-01-01T00:00:00Z", "2026-01-01T00:01:00Z")
    assert (report["connections"][0]["unavailable_seconds"], report["skipped_rows"]) == (15, 1)
    assert done.stderr.startswith(b"availmon: stdin, line 61: skipped: not valid JSON")
    assert b"\x1b" not in done.stderr


def test_an_outage_log_for_a_local_month(tmp_path):
    path = tmp_path / "outages.csv"
    path.write_text("Von;Bis\n02/01/2026 10:00;02/01/2026 11:00\n")
    flags = "--map start=Von --map end=Bis --timezone Europe/Berlin --month 2026-01 --format json"
    refused = availmon("analyze", path, *flags.split())
    assert (refused.returncode, refused.stdout, "--day-first" in refused.stderr) == (2, "", True)
    report = json.loads(availmon("analyze", path, *flags.split(), "--day-first").stdout)
    (row,) = report["connections"]
    assert (report["from"], row["name"]) == ("2025-12-31T23:00:00Z", "outages")
    assert (row["available_seconds"], row["unknown_seconds"]) == (31 * 86400 - 3600, 0)
    assert row["outages"][0]["start"] == "2026-01-02T09:00:00Z"


def test_failures_print_no_report(tmp_path):
    strict = availmon("analyze", "-", "--strict", input=EVENTS + "oops\n")
    assert (strict.returncode, strict.stdout, "line 61" in strict.stderr) == (1, "", True)
    missing = availmon("analyze", tmp_path / "none.csv")
    assert (missing.returncode, "no such file" in missing.stderr) == (2, True)


def test_a_terminal_shows_progress(tmp_path, monkeypatch):
    path = tmp_path / "events.jsonl"
    path.write_text(EVENTS)
    config = input_options.config_for_files(None, None)
    screen, terminal = pty.openpty()
    with os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stderr)
        patch.setattr(input_options, "_PROGRESS_DELAY", 0)
        patch.setenv("TERM", "xterm")
        input_options.read_dataset([str(path)], config, input_options.read_options(config))
    shown = b""
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0):
        while more := os.read(screen, 4096):
            shown += more
    assert b"Reading events.jsonl" in shown
    assert b"100%" in shown


@pytest.mark.parametrize("form", ["json", "csv"])
def test_a_report_is_not_read_as_one_long_outage(tmp_path, form):
    (tmp_path / "events").write_text(EVENTS)
    (tmp_path / "report").write_text(
        availmon("analyze", tmp_path / "events", "--format", form).stdout
    )
    done = availmon("analyze", tmp_path / "report")
    assert (done.returncode, done.stdout, "this is a report" in done.stderr) == (1, "", True)
