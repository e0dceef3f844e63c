"""Imports run one way, toward a core that has no I/O and no clock."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "monitor"
# A list of what is allowed, so that a new import into the core is a decision.
PURE_MODULES = {
    "__future__",
    "abc",
    "array",
    "bisect",
    "calendar",
    "collections",
    "contextlib",
    "copy",
    "dataclasses",
    "datetime",
    "decimal",
    "enum",
    "fnmatch",
    "fractions",
    "functools",
    "hashlib",
    "heapq",
    "itertools",
    "math",
    "msgspec",
    "operator",
    "re",
    "struct",
    "types",
    "typing",
    "zoneinfo",
}
IMPURE_CALLS = {"open", "print", "input", "__import__", "now", "utcnow", "today"}


def sources(package):
    """Each module's name, tree and imports, also those inside functions or only for typing."""
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(package.parent).with_suffix("").parts
        tree = ast.parse(path.read_bytes())
        imports = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imports |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                imports |= {f"{base}.{alias.name}" for alias in node.names}
        yield ".".join(parts), tree, imports


def impurities(package):
    for module, tree, imports in sources(package):
        if not module.startswith("monitor.core."):
            continue
        for name in imports:
            if not name.startswith("monitor.core.") and name.split(".")[0] not in PURE_MODULES:
                yield f"{module} imports {name}"
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                called = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
                # A stream's own `open` method is not the built-in one.
                is_method = isinstance(node.func, ast.Attribute)
                if called in IMPURE_CALLS and not (is_method and called == "open"):
                    yield f"{module} calls {called}"


def import_cycle(package):
    graph = {}
    for module, _, imports in sources(package):
        own = module.split(".")[1]
        used = {name.split(".")[1] for name in imports if name.startswith("monitor.")}
        graph.setdefault(own, set()).update(used - {own})
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_the_core_has_no_io_no_clock_and_needs_nothing_of_the_rest():
    assert (PACKAGE / "core" / "events.py").exists()
    assert list(impurities(PACKAGE)) == []


def test_subpackages_import_one_another_without_a_cycle():
    assert import_cycle(PACKAGE) is None


def lay_out(directory, files):
    for name, text in files.items():
        path = directory / "monitor" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return directory / "monitor"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("import time", "imports time"),
        ("def f():\n    from os import path", "imports os.path"),
        ("from ..store import journal", "imports monitor.store.journal"),
        ("from monitor import store", "imports monitor.store"),
        ("from datetime import datetime\ndatetime.now()", "calls now"),
        ("open('f')", "calls open"),
    ],
)
def test_an_impure_core_would_be_noticed(tmp_path, text, fault):
    assert list(impurities(lay_out(tmp_path, {"core/a.py": text}))) == [f"monitor.core.a {fault}"]


def test_a_cycle_would_be_noticed(tmp_path):
    files = {"web/a.py": "import monitor.store.b", "store/b.py": "from ..web import a"}
    assert set(import_cycle(lay_out(tmp_path, files))) == {"web", "store"}
