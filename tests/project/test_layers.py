"""Which package may import which, and what is public."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("hydro", "ode_lattice", "ca_reference", "analysis", "hydro_cli", "benchmarks")
BASE = [f"hydro.{name}" for name in ("errors", "validation", "lattice", "io", "cache", "model")]
SOLVING = [*BASE, "hydro.codegen", "hydro.derivation", "hydro.integration"]
ALLOWED = {
    "hydro/derivation": [*BASE, "hydro.codegen", "hydro.derivation"],
    "hydro/integration": SOLVING,
    "hydro": ["hydro"],
    "ode_lattice": ["ode_lattice", *SOLVING],
    "ca_reference": ["ca_reference", *BASE],
    "analysis": ["analysis", "hydro", "ode_lattice", "ca_reference"],
    "hydro_cli": ["hydro_cli", "analysis", "hydro", "ode_lattice", "ca_reference"],
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_package_imports_only_from_the_layers_below_it(folder):
    ours = [
        (path.name, name)
        for path in (ROOT / folder).rglob("*.py")
        for name in imports(path)
        if name.partition(".")[0] in PACKAGES
    ]
    allowed = tuple(f"{prefix}." for prefix in ALLOWED[folder])
    assert ours
    assert [(file, name) for file, name in ours if not f"{name}.".startswith(allowed)] == []


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import ca_reference; ca_reference.solve", ["hydro.derivation", "hydro.integration"]),
        ("import hydro_cli.commands.run", ["numpy", "numba", "xarray"]),
        ("import hydro; hydro.solve", ["sympy", "findiff", "matplotlib", "distributed"]),
    ],
)
def test_modules_load_only_when_they_are_needed(code, absent):
    report = f"{code}; import sys; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", report], text=True).strip() == "[]"


@pytest.mark.parametrize("name", PACKAGES[:4])
def test_every_public_name_exists_and_is_documented(name):
    package = importlib.import_module(name)
    assert [public for public in package.__all__ if not getattr(package, public).__doc__] == []
