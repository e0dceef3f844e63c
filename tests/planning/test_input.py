"""The example files, and invalid input."""

import copy
import math
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from monitor.config import load_config
from monitor.planning import costs, elements, erlang, forecasts, inaccessibility, optima, ports
from monitor.planning.ranges import OutOfRangeError
from monitor.planning.tariffs import Leased, Tariff

ROOT = Path(__file__).parents[2]
# Each example's first line is the command that runs it.
EXAMPLES = {
    path.stem: [ROOT / word if "/" in word else word for word in shlex.split(line)[3:]]
    for path in sorted((ROOT / "config" / "examples").glob("*.yaml"))
    for line in path.read_text().splitlines()[:1]
    if line.startswith("# availmon plan ")
}
ROUTE = {"failures_per_year": 1, "down_time": "1h"}


def test_every_command_that_reads_a_file_has_an_example():
    assert {words[0] for words in EXAMPLES.values()} == {
        *("path", "inaccessibility", "cost", "redundancy", "routes", "test-time", "crews"),
        *("forecast", "sample"),
    }
    assert len(load_config(ROOT / "config" / "examples" / "monitoring.yaml").traffic_groups) == 3


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_without_a_warning(plan, name):
    assert bool(plan(*EXAMPLES[name])["warnings"]) == (name == "sample")


def leaves(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 4)):
            yield from leaves(node[key], (*path, key))
    else:
        yield path


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_value_in_an_example_can_be_changed_to_give_a_traceback(plan, name):
    command, file, *rest = EXAMPLES[name]
    original = yaml.load(file.read_text(), yaml.BaseLoader)
    for *steps, key in leaves(original):
        for value in ("0", "1e15", "1e-25", "900y"):
            changed = node = copy.deepcopy(original)
            for step in steps:
                node = node[step]
            node[key] = value
            status, out, err = plan.run(command, changed, *rest)
            assert (status, bool(out)) in ((0, True), (2, False)), (steps, key, value, err)


@pytest.mark.parametrize("value", ["nan", "inf", "-5", "1e999", "five"])
@pytest.mark.parametrize(
    "words",
    [
        "objective --element npe --km",
        "objective --element npe --air-km",
        "circuits --circuits 5 --erlangs",
        "circuits --erlangs 5 --circuits",
        "second-route a --investment",
        "second-route a --investment 1 --interest",
        "forecast --repair-time 1h --beta",
        "forecast --repair-time 1h --beta 1 --growth",
        "forecast --confidence",
        "boards --lines",
        "schedule --mtbso",
    ],
)
def test_a_bad_option_is_named_with_its_value(plan, words, value):
    assert f"{words.split()[-1]}: '{value}'" in plan.error(*words.split(), value)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("objective --element npe --km 10900", "no length category for 10,900 km"),
        ("objective --element npe", "no length"),
        ("objective --element npe --air-km 9 --submarine", "real length"),
        ("objective --element npe --km 5 --air-km 9", "shorter than its air distance"),
        ("objective --end-to-end --priority pre-emptible", "no objective for a pre-emptible"),
        ("objective --end-to-end --km 5", "leave them out"),
        ("circuits --circuits 5 --failed 6 --erlangs 1", "failed circuits is 6; give 0 to 5"),
        ("forecast --beta 1 --repair-time 4", "'4' has no unit"),
        ("forecast --beta 1", "give both"),
        ("forecast --beta 1 --repair-time 1h --growth 20", "write a percentage"),
        ("forecast --beta 1 --repair-time 1h --growth 900% --for 900y", "lower the growth"),
        ("forecast --beta 1 --repair-time 1h --until 2001-01-01", "give a later end"),
        ("forecast --confidence 100%", "confidence is 1"),
        ("schedule --tests 299", "tests is 299"),
        ("schedule --for 80d", "give a longer period"),
        ("schedule --mtbso 1d --interval 4h", "14,400"),
        ("path absent.yaml", "absent.yaml: No such file"),
    ],
)
def test_invalid_options_get_a_clear_error(plan, words, message):
    assert message in plan.error(*words.split())


@pytest.mark.parametrize(
    ("command", "file", "message"),
    [
        ("path", {"path": {"element": "npe", "km": 1, "series": []}}, "both element and series"),
        ("path", {"path": {"availability": 1, "km": 1}}, "km, which cannot be used"),
        ("path", {"path": {"parallel": [{"availability": 1}]}}, "fewer than two"),
        ("path", {"path": {"working": {"availability": 1}}}, "needs protection and channels"),
        ("path", {"path": {"series": [{"availability": 1}] * 300}}, "301 entries"),
        ("inaccessibility", {}, "describes no failures"),
        ("inaccessibility", {"modes": [{"lost": 1, "per_year": 9, "duration": "99d"}]}, "2.44"),
        ("inaccessibility", {"modes": [{"lost": [{"hours": 20, "share": 1}] * 2}]}, "hours is 40"),
        ("cost", {"link": ROUTE}, "add a `cost`"),
        ("cost", {"link": ROUTE | {"connection": "a"}}, "both failures_per_year and connection"),
        ("cost", {"link": ROUTE | {"down_time": "2y"}, "cost": {"per_hour": 1}}, "17,520"),
        ("redundancy", {"erlangs": 1, "per_erlang_hour": 1, "routes": {"a": ROUTE}}, "two routes"),
        ("sample", {"tests": [{"time": "2026-01-01"}]}, "no test has a result"),
    ],
)
def test_invalid_files_get_a_clear_error(plan, command, file, message):
    assert message in plan.error(command, file)


def test_every_mistake_in_a_file_has_its_line_key_and_fix(plan):
    text = "path:\n  series:\n    - {element: npe, km: .nan}\n    - {availability: 99.9}\n"
    file = plan.file(text + "    - {element: npe, kms: 4}\n")
    assert plan.error("path", file).replace(f"{file}, ", "").splitlines() == [
        "availmon: line 3: path.series[0].km: '.nan' is not a number; "
        "write it like 0.10, 10% or 1/300",
        "line 4: path.series[1].availability: '99.9' is more than 1; for a percentage, write 99.9%",
        "line 5: path.series[2].kms: unknown key; did you mean km?",
    ]


def test_a_name_cannot_send_terminal_escapes_or_widen_a_table(plan):
    name = "\x1b[2J" + "long name " * 15
    assert "\x1b" not in plan.text("path", {"path": {"name": name, "availability": 0.5}})


@pytest.mark.parametrize("value", [math.nan, math.inf, -1.0])
@pytest.mark.parametrize(
    "call",
    [
        lambda x: elements.element_objective("npe", x, "high"),
        lambda x: elements.element_length(air_km=x),
        lambda x: erlang.lost_share(5, 1, x),
        lambda x: erlang.mean_wait(5, 1, x),
        lambda x: inaccessibility.FaultMode("mode", 1, x, 60),
        lambda x: inaccessibility.CircuitGroup(1, x),
        lambda x: costs.Failures(x, 1),
        lambda x: Tariff(leased=Leased(1, x)),
        lambda x: costs.discount_factor(5, x),
        lambda x: optima.optimal_burn_in(1, x, 1, 1),
        lambda x: ports.Ports([(0, x)]),
        lambda x: forecasts.chance_of(0, x),
    ],
)
def test_the_functions_refuse_nan_infinity_and_negative_values(call, value):
    with pytest.raises(OutOfRangeError, match=f" is {value:g};"):
        call(value)


@pytest.mark.parametrize(
    "module", ["monitor.daemon.daemon, monitor.web.server", "monitor.cli.plan"]
)
def test_neither_the_daemon_nor_the_help_loads_numpy_or_pandas(module):
    script = f"import sys, {module}; print({{'numpy', 'pandas'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_statistics_work_without_scipy():
    script = "import sys; sys.modules['scipy'] = None; from monitor.cli.main import main; main()"
    for name, heading in (("forecast", "Chance of a breach"), ("sample", "Availability ratio")):
        command = [sys.executable, "-c", script, "plan", *EXAMPLES[name]]
        assert heading in subprocess.check_output(command, text=True)
