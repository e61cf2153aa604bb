"""The source's structure: imports point one way, and outputs need only the public `Fit`."""

import ast
from pathlib import Path

import pytest

import dagw_jax as dw

PACKAGE = Path(dw.__file__).parent
FOLDERS = [
    *("graphs", "gaussian", "wishart", "scoring", "sampling", "runtime", "search"),
    *("tables", "preparing", "fitting", "report", "interop", "cli"),
]
OUTPUTS = ["report", "interop", "cli"]
# Public names that start with an underscore, and NumPyro's stack of handlers, which has no other.
FOREIGN = {"_fields", "_asdict", "_replace", "_PYRO_STACK"}


def sources(folder):
    paths = sorted((PACKAGE / folder).rglob("*.py"))
    return [(path.relative_to(PACKAGE).as_posix(), path.read_text("utf-8")) for path in paths]


def imported(source):
    """Every dotted name that is imported, also inside functions."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide its folder"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_folders(source):
    """A public name taken from the package itself counts for the folder that defines it."""
    for name in imported(source):
        package, _, rest = name.partition(".")
        if package == "dagw_jax" and not rest.startswith("_"):
            first = rest.partition(".")[0]
            yield dw._HOMES.get(first, first).partition(".")[0]


def private_reads(source):
    """Underscored attributes of anything but `self`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            name = node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            name = str(getattr(node.args[1], "value", ""))
        else:
            continue
        if name.startswith("_") and not name.endswith("__") and name not in FOREIGN:
            yield name


def test_every_folder_has_a_place_in_the_order():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_before_it(folder):
    allowed = set(FOLDERS[: FOLDERS.index(folder) + 1])
    if folder == "runtime":  # it knows no statistics
        allowed = {folder}
    for name, source in sources(folder):
        assert set(imported_folders(source)) <= allowed, name


def test_the_shared_helpers_import_no_folder():
    for path in PACKAGE.glob("_[a-z]*.py"):
        assert not set(imported_folders(path.read_text("utf-8"))), path.name


def test_no_output_module_reads_a_private_attribute():
    modules = [module for folder in OUTPUTS for module in sources(folder)]
    modules.append(("summary", (PACKAGE / "fitting" / "summary.py").read_text("utf-8")))
    for name, source in modules:
        assert not list(private_reads(source)), name
        assert not [module for module in imported(source) if ".fitting.record" in module], name


def test_the_checks_see_what_they_look_for():
    source = "def f(fit):\n from dagw_jax import load, cli\n fit._record, getattr(fit, '_node')"
    assert list(imported_folders(source)) == ["fitting", "cli"]
    assert list(private_reads(source)) == ["_record", "_node"]
