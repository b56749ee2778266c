"""Which package may import which."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("hydro", "ode_lattice", "ca_reference", "analysis", "hydro_cli", "benchmarks")
#: Each layer of `hydro` may import itself and those before it.
LAYERS = [
    f"hydro.{name}"
    for name in (
        *(
            "__version__",
            "errors",
            "validation",
            "machine",
            "lattice",
            "io",
            "cache",
            "model",
            "storage",
        ),
        *("codegen", "derivation", "integration", "closure_error", "pde"),
    )
]
ALLOWED = {layer: LAYERS[: k + 1] for k, layer in enumerate(LAYERS) if k > 3} | {
    "ode_lattice": ["ode_lattice", *LAYERS[: LAYERS.index("hydro.pde")]],
    "ca_reference": ["ca_reference", *LAYERS[: LAYERS.index("hydro.codegen")]],
    "analysis": PACKAGES[:4],
    "hydro_cli": PACKAGES[:5],
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES[:5]
    for path in (ROOT / package).rglob("*.py")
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
        for path in (ROOT / folder.replace(".", "/")).rglob("*.py")
        for name in imports(path)
        if name.partition(".")[0] in PACKAGES and name != "hydro"  # alone, it loads nothing
    ]
    allowed = tuple(f"{prefix}." for prefix in ALLOWED[folder])
    assert ours
    assert [(file, name) for file, name in ours if not f"{name}.".startswith(allowed)] == []


def test_every_folder_of_hydro_is_a_layer():
    folders = {f"hydro.{path.parent.name}" for path in ROOT.glob("hydro/*/__init__.py")}
    assert folders <= set(LAYERS)


def test_no_import_runs_in_a_circle():
    """Imports inside functions count too. The two lazy namespaces only name their exports."""

    def module_of(name):
        return name if name in MODULES or not name else module_of(name.rpartition(".")[0])

    graph = {
        name: {module_of(imported) for imported in imports(path)} - {name}
        for name, path in MODULES.items()
        if name not in ("hydro", "analysis")
    }
    assert "hydro.model.rule" in graph["hydro.model.problem"]
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, with the circle


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import ca_reference; ca_reference.solve", ["hydro.derivation", "hydro.integration"]),
        ("import hydro_cli.commands.run", ["numpy", "numba", "xarray"]),
        ("import analysis.scaling, analysis.paper", ["numpy", "matplotlib"]),
        ("import hydro; hydro.solve", ["sympy", "findiff", "matplotlib", "distributed"]),
    ],
)
def test_modules_load_only_when_they_are_needed(code, absent):
    report = f"{code}; import sys; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", report], text=True).strip() == "[]"


def test_no_engine_reads_the_insides_of_a_rule():
    """They ask its model. Only `hydro.model` makes rules, and `symbolic_rates` prints them."""
    engines = ("hydro.", "ode_lattice", "ca_reference")
    found = []
    for name, path in MODULES.items():
        if not name.startswith(engines) or name.startswith("hydro.model."):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in ("rates", "proliferation", "death"):
                owner = ast.unparse(node.value)
                if node.attr == "proliferation" or owner.endswith(("rule", "rule()")):
                    found.append(f"{name}: {ast.unparse(node)}")
    assert found == []
