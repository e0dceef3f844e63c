"""Each folder in cases/ holds events, a configuration, and the report that they must give."""

import json
from pathlib import Path

import pytest

from monitor.cli.main import main

CASES = sorted(path.parent for path in Path(__file__).parent.glob("cases/*/expected.json"))


def assert_holds(got, want, where="report"):
    """A report may have more fields than the case names."""
    if isinstance(want, dict):
        for key, value in want.items():
            assert_holds(got[key], value, f"{where}.{key}")
    elif isinstance(want, list):
        if want and "name" in want[0]:
            got, want = (sorted(rows, key=lambda row: row["name"]) for rows in (got, want))
        assert len(got) == len(want), where
        for index, pair in enumerate(zip(got, want, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert got == (pytest.approx(want, rel=1e-9) if isinstance(want, float) else want), where


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_analyze_gives_the_expected_report(case, capsys):
    want = json.loads((case / "expected.json").read_text())
    files = [str(case / "events.jsonl"), "--config", str(case / "config.yaml")]
    with pytest.raises(SystemExit) as ending:
        main(["analyze", *files, "--from", want["from"], "--to", want["to"], "--format", "json"])
    assert not ending.value.code
    assert_holds(json.loads(capsys.readouterr().out), want)
