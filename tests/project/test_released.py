"""What a release stored still opens, and what it offered is still there.

Each folder of tests/data/released was written by the commit that it is named after.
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

RELEASE = Path(__file__).resolve().parents[1] / "data" / "released" / "9bcc26d"
INTERFACE = json.loads((RELEASE / "interface.json").read_text("utf-8"))
RESULTS = ["pde", "ode_steady", "ca", "mask", "radial", "restart"]

pytestmark = pytest.mark.filterwarnings("ignore::hydro.HydroWarning")


def stored(path):
    """The file as xarray alone reads it."""
    return xr.load_dataset(path, engine="h5netcdf")


@pytest.mark.parametrize("name", RESULTS)
def test_a_released_result_opens_whole_and_is_drawn(name, cli):
    path = RELEASE / f"{name}.nc"
    result, raw = hydro.open_result(path), stored(path)
    for variable in raw.variables:
        xr.testing.assert_equal(result[variable], raw[variable])
    assert raw.attrs.items() <= result.attrs.items()
    assert cli("plot", path, "--out figure.png").status == 0


@pytest.mark.parametrize("name", RESULTS)
def test_the_problem_in_a_released_result_gives_that_result_again(name):
    path = RELEASE / f"{name}.nc"
    again, raw = analysis.solve(hydro.load(path)), stored(path)
    # The solvers ran at rtol = 1e-6, and a seed fixes the automaton's every move.
    tolerance = 0 if name == "ca" else 2e-5
    for field in ("rho", "C"):
        np.testing.assert_allclose(again[field], raw[field], rtol=1e-12, atol=tolerance)


def test_a_released_result_serves_as_a_start():
    problem = hydro.load(RELEASE / "problem.toml")
    start = hydro.open_result(RELEASE / "pde.nc")
    later = hydro.solve(hydro.Problem(problem.rule, problem.geometry, 800, start=start))
    np.testing.assert_allclose(later["rho"], stored(RELEASE / "restart.nc")["rho"], atol=2e-5)


def test_a_released_problem_file_is_the_problem_that_it_was():
    problem = hydro.load(RELEASE / "problem.toml")
    assert problem == hydro.Problem(hydro.gap(0.9), hydro.Cylinder(60), [100, 400])


def test_a_released_table_is_read_and_still_written_alike():
    table = pd.read_csv(RELEASE / "pde.csv")
    pd.testing.assert_frame_equal(hydro.profiles(hydro.open_result(RELEASE / "pde.nc")), table)
    np.testing.assert_allclose(analysis.read_profiles(RELEASE / "pde.csv")["rho"], table["rho"])


def test_a_released_sweep_opens_whole():
    sweep = analysis.open_sweep(RELEASE / "sweep")
    summary = pd.read_csv(RELEASE / "sweep" / "summary.csv")
    assert sweep["status"].values.tolist() == ["ok", "ok"]
    for index, file in enumerate(summary["file"]):
        for field in ("rho", "C"):
            point = stored(RELEASE / "sweep" / file)[field]
            np.testing.assert_array_equal(sweep[field][index], point)


def test_a_released_sweep_resumes_without_recomputing(cli):
    def points():
        return {file.name: file.read_bytes() for file in Path("sweep", "points").iterdir()}

    shutil.copytree(RELEASE / "sweep", "sweep")
    before = points()  # a result holds the seconds that it took, so no two are alike
    run = cli("sweep", RELEASE / "problem.toml", "--vary p=0.6,0.9 --out sweep")
    assert run.status == 0, run.err
    assert points() == before
    files = pd.read_csv("sweep/summary.csv")["file"]
    assert files.equals(pd.read_csv(RELEASE / "sweep" / "summary.csv")["file"])


@pytest.mark.parametrize("name", INTERFACE["python"])
def test_a_released_name_takes_the_calls_that_it_took(name):
    package, attribute = name.split(".")
    assert attribute in import_module(package).__all__
    exported, released = pkgutil.resolve_name(name), INTERFACE["python"][name]
    if released is None:
        assert issubclass(exported, BaseException)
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


@pytest.mark.parametrize("name", INTERFACE["members"])
def test_a_released_class_keeps_its_members(name):
    exported = pkgutil.resolve_name(name)
    members = {*dir(exported), *getattr(exported, "__dataclass_fields__", ())}
    assert set(INTERFACE["members"][name]) - members == set()


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_keeps_its_flags(command):
    application = typer.Typer()
    application.command()(import_module(f"hydro_cli.commands.{command}").command)
    options = typer.main.get_command(application).params
    flags = {"--help"}.union(*(option.opts + option.secondary_opts for option in options))
    assert set(INTERFACE["flags"][command]) - flags == set()
