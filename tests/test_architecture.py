"""Imports run one way, toward a core that has no I/O and no clock."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "monitor"
# A package may import only from earlier layers. Packages of one layer do not import each other.
LAYERS = (
    ("version",),
    ("core",),
    ("planning", "common"),
    ("config",),
    ("inputs",),
    ("store", "transport"),
    ("reports", "probes", "notify"),
    ("studies", "daemon"),
    ("web",),
    ("api", "cli"),
    ("__init__", "__main__"),
)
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
    "graphlib",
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


def import_graph(package):
    """For each module, the modules of the package that it imports."""
    imports_of = {module: imports for module, _, imports in sources(package)}

    def module_of(name):
        while name not in imports_of and f"{name}.__init__" not in imports_of:
            name = name.rpartition(".")[0]
        return name if name in imports_of else f"{name}.__init__"

    return {
        module: {module_of(name) for name in imports if name.split(".")[0] == "monitor"} - {module}
        for module, imports in imports_of.items()
    }


def imports_against_the_order(package):
    layer_of = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for module, imported in import_graph(package).items():
        own = module.split(".")[1]
        assert own in layer_of, f"give {own} its place in LAYERS"
        for other in sorted(imported):
            if other.split(".")[1] != own and layer_of[other.split(".")[1]] >= layer_of[own]:
                yield f"{module} imports {other}"


def import_cycle(package):
    try:
        TopologicalSorter(import_graph(package)).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_the_core_has_no_io_no_clock_and_needs_nothing_of_the_rest():
    assert (PACKAGE / "core" / "events.py").exists()
    assert list(impurities(PACKAGE)) == []


def test_imports_follow_the_order_of_the_layers():
    assert list(imports_against_the_order(PACKAGE)) == []


def test_no_modules_import_each_other_in_a_cycle():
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


@pytest.mark.parametrize("other", ["web", "transport"], ids=["a later layer", "the same layer"])
def test_an_import_against_the_order_would_be_noticed(tmp_path, other):
    files = {"store/a.py": f"def f():\n    from monitor.{other}.b import c", f"{other}/b.py": ""}
    found = list(imports_against_the_order(lay_out(tmp_path, files)))
    assert found == [f"monitor.store.a imports monitor.{other}.b"]


def test_a_cycle_within_one_package_would_be_noticed(tmp_path):
    files = {"web/a.py": "import monitor.web.b", "web/b.py": "from . import a"}
    assert set(import_cycle(lay_out(tmp_path, files))) == {"monitor.web.a", "monitor.web.b"}
