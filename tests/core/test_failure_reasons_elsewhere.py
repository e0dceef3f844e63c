"""Sources set the reason of a failure, and imports, renamings and reports keep it."""

import json

import pytest

from monitor.cli.main import main
from monitor.core.engine import Engine
from monitor.core.joining import Piece, joined_connection
from monitor.core.rules import Rules
from monitor.core.streams.failure_reasons import Failure
from monitor.core.times import FOREVER
from tests.core.test_failure_reasons import lost
from tests.inputs.test_mapping import convert
from tests.support.events import T0


def test_a_record_without_a_reason_keeps_its_verdict():
    rules = {"ok": {"field": "ok"}, "failure_reason": {"field": "error"}}
    event = {"type": "loopback", "connection": "a", **rules}
    source = {"format": "json", "topic": "results", "event": event}
    payloads = (b'{"ok": false, "error": "refused"}', b'{"ok": false}')
    events = [convert(source, "results", payload).events[0] for payload in payloads]
    assert [(each.ok, each.failure_reason) for each in events] == [(False, "refused"), (False, "")]


def test_a_renaming_keeps_the_reasons_of_its_period():
    engine = Engine(lambda name: Rules())
    engine.apply(lost(0, 20) + lost(100, 20, "refused"))
    joined = joined_connection("b", [Piece(engine.connections["a"], T0 + 50, FOREVER)])
    assert joined.failures(joined.streams, 0, FOREVER) == [Failure(T0 + 100, T0 + 120, "refused")]


def test_a_report_gives_the_reasons_of_an_imported_ping_log(tmp_path, capsys):
    reply = "64 bytes from 192.0.2.1: icmp_seq={} ttl=64 time=1.0 ms"
    error = "From 192.0.2.9 icmp_seq={} Destination Host Unreachable"
    lines = (f"[{T0 + n}.5] " + (error if 20 <= n < 35 else reply).format(n) for n in range(1, 60))
    (log := tmp_path / "ping.log").write_text("\n".join(lines))
    store = ["--store", str(tmp_path / "store")]
    period = ["--from", str(T0), "--to", str(T0 + 60), "--format", "json"]
    for arguments in (["import", str(log), *store], ["report", *store, *period]):
        capsys.readouterr()
        with pytest.raises(SystemExit, match="0"):
            main(arguments)
    (outage,) = json.loads(capsys.readouterr().out)["connections"][0]["outages"]
    assert outage["failure_reasons"] == ["Destination Host Unreachable"]
