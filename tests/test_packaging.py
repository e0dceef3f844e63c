"""The built package is complete, and runs outside the checkout."""

import ast
import json
import os
import re
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import PathDistribution, packages_distributions
from pathlib import Path

import pytest

from monitor.cli.main import COMMANDS
from monitor.version import VERSION

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        pytest.fail(f"{command} failed:\n{done.stdout}{done.stderr}", pytrace=False)
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, so that a file missing there is missing here."""
    directory = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", directory, ROOT)
    (built,) = directory.glob("*.whl")
    return built


def test_the_wheel_contains_every_file_of_the_package_and_nothing_else(wheel):
    expected = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "monitor").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == expected
    assert "monitor/py.typed" in packed


def test_every_library_that_the_package_imports_is_declared(wheel):
    def plain(name):
        return re.sub(r"[-_.]+", "-", name).lower()

    metadata = PathDistribution(zipfile.Path(wheel, f"availmon-{VERSION}.dist-info/"))
    declared = {
        plain(re.match(r"[\w.-]+", requirement)[0])
        for requirement in metadata.requires
        if not re.search(r"extra == .dev.", requirement)
    }
    imported = set()
    for path in (ROOT / "monitor").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    libraries = imported - sys.stdlib_module_names - {"monitor", "_typeshed"}
    providers = packages_distributions()
    assert "typer" in libraries
    assert {
        library
        for library in libraries
        if declared.isdisjoint(map(plain, providers.get(library, [library])))
    } == set()


def test_the_command_runs_from_the_wheel_outside_the_checkout(wheel, tmp_path):
    target = tmp_path / "installed"
    options = ("--no-deps", "--no-index", "--no-compile", "--disable-pip-version-check")
    run(sys.executable, "-m", "pip", "install", *options, "--target", target, wheel)
    # -S leaves out the .pth file through which an editable install finds the checkout.
    search = os.pathsep.join((str(target), *map(sysconfig.get_path, ("purelib", "platlib"))))

    def installed(*arguments, **options):
        environment = {**os.environ, "PYTHONPATH": search}
        return run(sys.executable, "-S", *arguments, cwd=tmp_path, env=environment, **options)

    assert installed("-c", "import monitor; print(monitor.__file__)").startswith(str(target))
    command = target / "bin" / "availmon"
    assert installed(command, "--version") == f"availmon {VERSION}\n"
    assert set(COMMANDS) <= set(installed(command, "--help").split())
    event = '{"connection":"a","type":"ses","time":1767225600,"seconds":30,"ses":true}'
    report = json.loads(installed(command, "analyze", "-", "--format", "json", input=event))
    assert report["connections"][0]["unavailable_seconds"] == 30
