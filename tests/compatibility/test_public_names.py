"""A program that was written against a release must keep working with every later one."""

import pytest

from tests.compatibility.public_names import COLLECTORS, read_snapshot
from tests.support.processes import availmon


@pytest.mark.parametrize("collect", COLLECTORS, ids=lambda collect: collect.__name__)
def test_no_public_name_is_removed_and_every_new_one_is_recorded(collect, tmp_path):
    released, found = read_snapshot()[collect.__name__], set(collect(tmp_path))
    assert sorted(released - found) == [], "users depend on these names; keep them working"
    assert sorted(found - released) == [], (
        "if these names are meant to be public, run: python -m tests.compatibility.public_names"
    )


def test_the_exit_codes(tmp_path):
    outage = '{"connection":"a","type":"ses","time":1767225600,"seconds":30,"ses":true}'
    config = tmp_path / "config.yaml"
    config.write_text("defaults: {objective: {availability: 99%}}")
    analyze = ("analyze", "-", "--config", config)
    assert availmon(*analyze, input=outage).returncode == 0
    assert availmon("report", "--store", tmp_path / "missing").returncode == 1
    assert availmon(*analyze, "--from", "never", input=outage).returncode == 2
    assert availmon(*analyze, "--fail-on-breach", input=outage).returncode == 3
