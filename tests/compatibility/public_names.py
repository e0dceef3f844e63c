"""Collects every name that a user's program, script, query or configuration can depend on.

Each function returns lines such as `option run --config`. Run this module to add the names of a
new feature to `public_names.txt`. It never removes a line.
"""

import dataclasses
import inspect
import io
import json
import re
import shlex
import signal
import subprocess
import sys
import time
import typing
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory

import msgspec
import typer
import typing_extensions
import yaml
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

import monitor
import monitor.reports
from monitor.cli import main as cli
from monitor.config import Config, plans
from monitor.core.events import AnyEvent
from monitor.web import server
from tests.support.daemon import DaemonProcess, request
from tests.support.events import json_lines, stretch
from tests.support.mosquitto import Mosquitto
from tests.support.processes import free_port, wait_until

ROOT = Path(__file__).parents[2]
SNAPSHOT = Path(__file__).with_name("public_names.txt")
EXAMPLES = ROOT / "config" / "examples"
PLAN_FILES = {
    "path": plans.PathFile,
    "inaccessibility": plans.InaccessibilityFile,
    "cost": plans.CostFile,
    "redundancy": plans.RedundancyFile,
    "routes": plans.RoutesFile,
    "test-time": plans.TestTimeFile,
    "crews": plans.CrewsFile,
    "forecast": plans.ForecastFile,
    "sample": plans.SampleFile,
}
# Uses every feature that adds a field to a report or a series to a scrape.
FULL_CONFIG = {
    "defaults": {
        "labels": {"site": "madrid"},
        "cost": {"currency": "EUR", "per_hour": 900},
        "objective": {"availability": "99.9%", "outages_per_year": 12, "mtbso": "1d", "mttr": 60},
    },
    "connections": {
        "a": {},
        "b": {},
        "gateway": {"objective": {"g827": {"end_to_end": "high"}, "min_outage": 30}},
        "c": {"depends_on": ["gateway"]},
    },
    "services": {"s": {"all": ["a", "b"]}},
    "groups": {"g": {"shares": {"a": "60%", "b": "40%"}, "cost": {"per_hour": 1}}},
    "populations": {"p": {"connections": ["*"], "objective": {"availability": "99%"}}},
}


def full_input(start):
    """Events, and a configuration whose maintenance excludes the second of their two outages."""
    events = [stretch(name, start, 900) for name in "ab"]
    events += [stretch("a", start + offset, 60, bad=True) for offset in (100, 500)]
    events += [stretch(name, start + 800, 100, bad=True) for name in ("gateway", "c")]
    window = {"connections": ["a"], "start": start + 450, "end": start + 600, "reason": "swap"}
    return events, {**FULL_CONFIG, "maintenance": [window]}


def commands(directory):
    def walk(command, words):
        yield f"command {words}"
        for parameter in command.params:
            if parameter.param_type_name == "option":
                yield from (f"option {words} {flag}" for flag in parameter.opts)
        usage = output_of(*words.split()[1:], "--help")
        for flag, choices in re.findall(r"(--[\w-]+) [<\[]([\w-]+(?:\|[\w-]+)+)", usage):
            yield from (f"option {words} {flag} {choice}" for choice in choices.split("|"))
        for name, subcommand in getattr(command, "commands", {}).items():
            yield from walk(subcommand, f"{words} {name}")

    return walk(typer.main.get_command(cli.build_app()), "availmon")


def python_api(directory):
    def members(path, value):
        yield f"python {path}"
        if inspect.isfunction(value) or value is monitor.Monitor:
            for position, parameter in enumerate(inspect.signature(value).parameters.values()):
                if parameter.kind is parameter.VAR_KEYWORD:
                    (options,) = typing.get_args(parameter.annotation)
                    yield from (f"python {path}(keyword {key})" for key in options.__annotations__)
                else:
                    place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
                    yield f"python {path}({place} {parameter.name})"
        if inspect.isclass(value):
            fields = getattr(value, "_fields", ())
            if dataclasses.is_dataclass(value):
                fields = [field.name for field in dataclasses.fields(value)]
            yield from (f"python {path}({index} {name})" for index, name in enumerate(fields))
            for name, member in vars(value).items():
                if not name.startswith("_"):
                    yield from members(f"{path}.{name}", member)

    for module in (monitor, monitor.reports):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name))

    events, config = full_input(1_767_225_600)
    fed = monitor.Monitor(config)
    fed.feed(events)
    yield from (f"python cause.{name}" for name in fed.figures("a").outages[0].causes[0]._fields)
    tables = monitor.reports.report_from_monitor(fed, by="day")
    for name in dir(tables):
        if not name.startswith("_"):
            yield f"python monitor.reports.Tables.{name}"
            for column in getattr(getattr(tables, name), "columns", ()):
                yield f"python monitor.reports.Tables.{name}[{column}]"


def keys_of(annotation, path, parents=()):
    """The key paths of a configuration model. A model inside itself is not opened again."""
    is_model = inspect.isclass(annotation) and issubclass(annotation, BaseModel)
    if annotation in parents:
        return
    if is_model:
        fields = {
            each.alias or key: each.annotation for key, each in annotation.model_fields.items()
        }
    elif typing_extensions.is_typeddict(annotation):
        fields = typing.get_type_hints(annotation)
    else:
        for argument in typing.get_args(annotation):
            yield from keys_of(argument, path, parents)
        return
    for key, value in fields.items():
        yield f"{path}.{key}"
        yield from keys_of(value, f"{path}.{key}", (*parents, annotation))


def input_keys(directory):
    yield from keys_of(Config, "key config")
    for name, model in PLAN_FILES.items():
        yield from keys_of(model, f"key plan {name}")
    for event in typing.get_args(AnyEvent):
        for field in msgspec.structs.fields(event):
            yield f"key event {event.type}.{field.encode_name}"


def fields_of(document, path):
    if isinstance(document, list):
        for item in document:
            yield from fields_of(item, path)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from fields_of(value, f"{path}.{key}")


def output_of(*words):
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
    with redirect_stdout(out), redirect_stderr(io.StringIO()) as err:
        try:
            cli.main([*map(str, words)])
        except SystemExit as stop:
            assert not stop.code, err.getvalue()
    out.seek(0)
    return out.read()


def output_fields(directory):
    events, config = full_input(1_767_225_600)
    events_file, config_file = directory / "events.jsonl", directory / "config.yaml"
    events_file.write_bytes(json_lines(events))
    config_file.write_text(json.dumps(config))
    analyze = ("analyze", events_file, "--config", config_file, "--by", "day", "--format")
    yield from fields_of(json.loads(output_of(*analyze, "json")), "field report")
    for rows in ("summary", "outages", "excluded-outages", "exclusions", "periods", "groups"):
        header = output_of(*analyze, "csv", "--rows", rows).splitlines()[0]
        yield from (f"field csv {rows}.{column}" for column in header.split(","))

    studies = [
        "objective --element npe --km 450 --priority standard",
        "circuits --circuits 30 --erlangs 20",
        f"second-route a --investment 1000 --events {events_file} --config {config_file}",
        "boards --lines 4000",
        "schedule --from 2026-07-01 --for 183d --mtbso 10d --seed 1",
    ]
    for example in sorted(EXAMPLES.glob("*.yaml")):
        if found := re.match(r"# availmon plan (.*)", example.read_text()):
            studies.append(found[1].replace("config/examples", shlex.quote(str(EXAMPLES))))
    for words in map(shlex.split, studies):
        document = json.loads(output_of("plan", *words, "--format", "json"))
        yield from fields_of(document, f"field plan {words[0]}")


def prometheus_rules(directory):
    for path in (ROOT / "deploy" / "prometheus" / "rules").glob("*.yml"):
        for group in yaml.safe_load(path.read_text())["groups"]:
            for rule in group["rules"]:
                if "record" in rule:
                    yield f"rule {rule['record']}"
                else:
                    yield f"rule {rule['alert']} {rule['annotations']['runbook']}"


def series_of(scrape, path):
    for family in text_string_to_metric_families(scrape):
        for name, labels, *_ in family.samples:
            if name.startswith("availmon_"):
                yield f"{path} {name} {family.type}"
                yield from (f"{path} {name} label {label}" for label in labels)
                if "reason" in labels:
                    yield f"{path} {name} reason {labels['reason']}"


# The series for one-way delay exists only with a synchronised clock, which this host may not have.
WITH_SYNCHRONISED_CLOCK = """
import runpy
from monitor.probes import stamp_packets
stamp_packets.clock_error = lambda: 0.001
runpy.run_module("monitor", run_name="__main__")
"""


@contextmanager
def started(directory, *words):
    with (
        (directory / f"{words[0]}.log").open("w") as log,
        subprocess.Popen(
            [sys.executable, "-c", WITH_SYNCHRONISED_CLOCK, *map(str, words)],
            stdout=log,
            stderr=log,
        ) as process,
    ):
        try:
            yield
        finally:
            process.send_signal(signal.SIGKILL)


def daemon_interfaces(directory):
    """Routes, series, state messages and JSON log lines of a running daemon."""
    for module in server._ROUTES:
        yield from (f"route {route.method} {route.path}" for route in module.routes)
    events, config = full_input(int(time.time()) - 900)
    with Mosquitto(directory) as broker:
        config |= {"mqtt": {"url": broker.url, "state_topic": "state"}, "log": {"format": "json"}}
        messages = SimpleQueue()
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: messages.put(message.payload)
        client.connect("127.0.0.1", broker.port)
        client.subscribe("state/#")
        client.loop_start()
        with DaemonProcess(directory, config) as daemon:
            answer = daemon.post([*events, {"type": "nonsense"}])
            yield from fields_of(answer.json(), "field events answer")
            window = {**config["maintenance"][0], "connections": ["b"]}
            yield from fields_of(
                daemon.post(window, "/api/v1/maintenance").json(), "field maintenance answer"
            )
            yield from fields_of(daemon.get("/api/v1/maintenance").json(), "field maintenance list")
            scrape = daemon.wait_for(lambda found: "availmon_group_coverage_ratio{" in found.text)
            yield from series_of(scrape.text, "series daemon")
            yield from fields_of(json.loads(messages.get(timeout=30)), "field state message")
            daemon.stop()
            yield from fields_of([*map(json.loads, daemon.log().splitlines())], "field log")
        client.disconnect()
        client.loop_stop()


def probe_series(directory):
    reflector_port, metrics_port, closed_port = free_port(), free_port(), free_port()
    community, config_file = directory / "community", directory / "probe.yaml"
    community.write_text("public")
    agent = {"host": "127.0.0.1", "port": closed_port, "community_file": str(community)}
    config = {
        "probes": [
            {"connection": "a", "stamp": "127.0.0.1", "port": reflector_port},
            {"connection": "b", "snmp": {**agent, "interface": 1}, "interval": 1, "timeout": 0.2},
        ],
        "probe": {
            "url": f"http://127.0.0.1:{closed_port}",
            "spool": str(directory / "spool"),
            "listen": f"127.0.0.1:{metrics_port}",
        },
    }
    config_file.write_text(json.dumps(config))

    def complete_scrape():
        with suppress(OSError):
            text = request(f"http://127.0.0.1:{metrics_port}/metrics").text
            return "_stamp_delay_seconds{" in text and "_snmp_up{" in text and text

    listen = ("--listen", f"127.0.0.1:{reflector_port}", "--allow", "127.0.0.0/8")
    with (
        started(directory, "reflect", *listen),
        started(directory, "probe", "--config", config_file),
    ):
        yield from series_of(wait_until(complete_scrape, 60, "the probe's series"), "series probe")


COLLECTORS = (
    commands,
    python_api,
    input_keys,
    output_fields,
    prometheus_rules,
    daemon_interfaces,
    probe_series,
)


def read_snapshot():
    """The names of each collector. A line `# collector` starts its section."""
    sections = re.split(r"^# (\w+)\n", SNAPSHOT.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {
        name: set(text.splitlines())
        for name, text in zip(sections[1::2], sections[2::2], strict=True)
    }


def add_new_names():
    known, lines = read_snapshot(), []
    for collect in COLLECTORS:
        with TemporaryDirectory() as directory:
            names = known.get(collect.__name__, set()).union(collect(Path(directory)))
        lines += [f"# {collect.__name__}", *sorted(names)]
    SNAPSHOT.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    add_new_names()
