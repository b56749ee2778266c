"""What a release stored still opens, and what it offered is still there.

Each folder of tests/data/released was written by the commit that it is named after. Its
interface.json lists the names of the four packages and the flags, and its subpackages.json the
names that their subpackages exported. A name that is no function or dataclass has no parameters.
"""

import inspect
import json
import pkgutil
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr

import analysis
import hydro

RELEASED = Path(__file__).resolve().parents[1] / "data" / "released"
RELEASES = sorted(path for path in RELEASED.iterdir() if path.is_dir())

each_result = pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def each_offered(part):
    """Parametrise a test over the names in one part of every release's interface."""
    cases = [
        pytest.param(name, released, id=f"{file.parent.name}-{name}")
        for file in sorted(RELEASED.glob("*/*.json"))
        for name, released in json.loads(file.read_text("utf-8")).get(part, {}).items()
    ]
    return pytest.mark.parametrize("name, released", cases)


def stored(path):
    """The file as xarray alone reads it."""
    return xr.load_dataset(path, engine="h5netcdf")


@each_result
def test_a_released_result_opens_whole_and_is_drawn(path, cli):
    result = hydro.open_result(path)
    raw = stored(path)
    for variable in raw.variables:
        xr.testing.assert_equal(result[variable], raw[variable])
    assert raw.attrs.items() <= result.attrs.items()
    assert cli("plot", path, "--out figure.png").status == 0


@each_result
@pytest.mark.filterwarnings("ignore:.*too steep for the continuum:hydro.HydroWarning")
def test_the_problem_in_a_released_result_gives_that_result_again(path):
    again = analysis.solve(hydro.load(path))
    raw = stored(path)
    # The solvers ran at rtol = 1e-6, and a seed fixes the automaton's every move.
    tolerance = 0 if raw.attrs["engine"] == "ca" else 2e-5
    for field in raw.keys() & {"rho", "C", "pair_correlation"}:
        np.testing.assert_allclose(again[field], raw[field], rtol=1e-12, atol=tolerance)


def test_a_released_result_serves_as_a_start(release):
    problem = hydro.load(release / "problem.toml")
    start = hydro.open_result(release / "pde.nc")
    later = hydro.solve(hydro.Problem(problem.rule, problem.geometry, 800, start=start))
    np.testing.assert_allclose(later["rho"], stored(release / "restart.nc")["rho"], atol=2e-5)


def test_a_released_problem_file_is_the_problem_that_it_was(release):
    problem = hydro.load(release / "problem.toml")
    assert problem == hydro.Problem(hydro.gap(0.9), hydro.Cylinder(60), [100, 400])


def test_a_released_table_is_read_and_still_written_alike(release):
    table = pd.read_csv(release / "pde.csv")
    pd.testing.assert_frame_equal(hydro.profiles(hydro.open_result(release / "pde.nc")), table)
    np.testing.assert_allclose(analysis.read_profiles(release / "pde.csv")["rho"], table["rho"])


def test_a_released_sweep_opens_whole(release):
    sweep = analysis.open_sweep(release / "sweep")
    summary = pd.read_csv(release / "sweep" / "summary.csv")
    assert sweep["status"].values.tolist() == ["ok", "ok"]
    for index, file in enumerate(summary["file"]):
        for field in ("rho", "C"):
            point = stored(release / "sweep" / file)[field]
            np.testing.assert_array_equal(sweep[field][index], point)


def test_a_released_sweep_resumes_without_recomputing(release, cli):
    def points():
        return {file.name: file.read_bytes() for file in Path("sweep", "points").iterdir()}

    shutil.copytree(release / "sweep", "sweep")
    before = points()  # a result holds the seconds that it took, so no two are alike
    run = cli("sweep", release / "problem.toml", "--vary p=0.6,0.9 --out sweep")
    assert run.status == 0, run.err
    assert points() == before
    files = pd.read_csv("sweep/summary.csv")["file"]
    assert files.equals(pd.read_csv(release / "sweep" / "summary.csv")["file"])


@each_offered("python")
def test_a_released_name_takes_the_calls_that_it_took(name, released):
    package, _, attribute = name.rpartition(".")
    assert attribute in import_module(package).__all__
    exported = getattr(import_module(package), attribute)
    if released is None:
        assert not callable(exported) or issubclass(exported, BaseException)
        return
    signature = inspect.signature(exported)
    positional = [key for key, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    named = {key: optional for key, kind, optional in released if not kind.startswith("VAR")}
    in_order = signature.bind_partial(*positional).arguments
    assert in_order == {key: key for key in positional}
    signature.bind(**named)
    signature.bind(**{key: None for key, optional in named.items() if not optional})
    if len(named) < len(released):
        signature.bind(**named, any_other_option=None)


@each_offered("members")
def test_a_released_class_keeps_its_members(name, released):
    exported = pkgutil.resolve_name(name)
    members = {*dir(exported), *getattr(exported, "__dataclass_fields__", ())}
    assert set(released) - members == set()


@each_offered("flags")
def test_a_released_command_keeps_its_flags(name, released):
    application = typer.Typer()
    application.command()(import_module(f"hydro_cli.commands.{name}").command)
    options = typer.main.get_command(application).params
    flags = {"--help"}.union(*(option.opts + option.secondary_opts for option in options))
    assert set(released) - flags == set()


def test_a_rules_lattice_still_names_its_fields():
    """Release 4fa7919 offered this through `Rule.lattice`."""
    assert hydro.gap(0.9).lattice.field_names == ("rho", "C0", "C1", "C2")
