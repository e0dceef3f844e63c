"""`availmon` with injected faults: `python tests/faults/rigged.py CONTROL-FILE run ...`.

The control file is JSON. `constants`, `migration` and `die` are read at the start. `clock_offset`
and `seconds_per_message` are read each time they are needed.
"""

import json
import os
import signal
import sys
import time
from importlib import import_module
from pathlib import Path

from monitor.cli.main import main
from monitor.daemon import daemon
from monitor.store import database, durable_state, schema

CONTROL = Path(sys.argv[1])
A_LATER_FORMAT = (
    "ALTER TABLE connections RENAME TO earlier",
    "CREATE TABLE connections (id INTEGER PRIMARY KEY, name TEXT NOT NULL, state BLOB NOT NULL)",
    "INSERT INTO connections SELECT * FROM earlier",
    "DROP TABLE earlier",
)


def control(key, default=None):
    return json.loads(CONTROL.read_text()).get(key, default)


def die_at(statements: list[str], count: int) -> None:
    """Kill this process just before its `count`th SQL statement.

    Counting starts at the first statement that begins with one of `statements`.
    """
    writable = database._writable

    def trace(sql):
        nonlocal count, statements
        if sql.startswith(tuple(statements)):
            statements, count = [""], count - 1
            if count == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    def traced(*arguments, **options):
        connection = writable(*arguments, **options)
        connection.set_trace_callback(trace)
        return connection

    database._writable = traced


def slowly(apply):
    def apply_slowly(self, message):
        time.sleep(control("seconds_per_message", 0))
        return apply(self, message)

    return apply_slowly


for dotted, value in control("constants", {}).items():
    module, name = dotted.rsplit(".", 1)
    module = import_module(f"monitor.{module}")
    assert hasattr(module, name), dotted
    setattr(module, name, value)
if control("migration"):
    schema.MIGRATIONS.append(A_LATER_FORMAT)
if control("die"):
    die_at(*control("die"))
durable_state.DurableState.apply = slowly(durable_state.DurableState.apply)
daemon.Daemon.__init__.__defaults__ = (lambda: time.time() + control("clock_offset", 0),)
main(sys.argv[2:])
