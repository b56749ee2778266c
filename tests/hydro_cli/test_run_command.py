import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydro
from hydro.integration.system import System

GAP = "run --rule gap --p 0.9 --length 40 --times 100,400"
FILE = '[rule]\nname = "gap"\np = 0.9\n[geometry]\nlength = 40\n[run]\ntimes = [100, 400]\n'


def test_flags_alone_print_the_profiles(cli):
    done = cli(GAP)
    expected = hydro.solve(hydro.Problem(hydro.gap(0.9), hydro.Cylinder(40), [100, 400]))
    assert (done.status, done.err) == (0, "")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(done.out)), hydro.profiles(expected))


def test_flags_override_the_file_and_other_engines_settings_are_accepted(cli):
    Path("p.toml").write_text(FILE + "replicas = 10\nseed = 1\n")
    done = cli("run p.toml --rule adhesion --q 0.2 --steady --engine ode --out r.nc --json")
    assert json.loads(done.out)["times"] == ["inf"]
    stored = hydro.load("r.nc")
    assert (stored.rule, stored.engine, stored.replicas) == (hydro.adhesion(0.2), "ode", 10)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--p 1.5", ["p = 1.5"]),
        ("--p nan", ["p = nan"]),
        ("--p 0,9", ["'0,9'"]),
        ("--rule adhesion", ["'p'"]),
        ("--rule gaps", ["Did you mean 'gap'"]),
        ("--proliferation -1", ["proliferation = -1"]),
        ("--length 1", ["no room"]),
        ("--times -3", ["times = -3"]),
        ("--times 1,000", ["ambiguous"]),
        ("--steady", ["not both"]),
        ("--start 2", ["start = 2"]),
        ("--start missing.nc", ["missing.nc"]),
        ("--spacing 0.5", ["spacing = 0.5", "ill-posed"]),
        ("--spacing 20", ["too coarse"]),
        ("--length 900000000 --spacing 1", ["limit of 8,000,000"]),
        ("--out nowhere/r.nc", ["no folder nowhere"]),
        ("--out r.txt", [".nc or .csv"]),
        ("--plot nowhere/r.png", ["no folder nowhere"]),
    ],
)
def test_a_bad_flag_is_refused_before_any_work(cli, monkeypatch, flags, words):
    monkeypatch.delattr(System, "rhs")
    done = cli(GAP, instead=flags)
    assert (done.status, done.out) == (2, "")
    assert all(word in done.err for word in words), done.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rule linear --alpha 1 --beta 0 --gamma -0.5 --length 9", ["negative rate", "n=3"]),
        (
            "--rule adhesion --q 0.6 --length 9",
            ["negative diffusivity for ρ from", '"ode" or "ca"'],
        ),
        ("--rule exclusion --r-src 9 --r-snk 5", ["overlap"]),
        ("--rule exclusion --r-src 5 --r-snk 5.5", ["no room"]),
        ("--rule exclusion --r-src 3 --r-snk 90 --spacing 8", ["too coarse for a source"]),
        ("--rule exclusion --r-src 3 --r-snk 1e5 --spacing 1 --full-2d", ["past the limit"]),
    ],
)
def test_an_impossible_problem_is_refused_before_any_work(cli, monkeypatch, flags, words):
    monkeypatch.delattr(System, "rhs")
    done = cli("run --times 10", flags)
    assert done.status == 2
    assert all(word in done.err for word in words), done.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("length", "lenght", "Did you mean 'length'"),
        ("times", "time", "Did you mean 'times'"),
        ("[run]", "[runs]", "Did you mean 'run'"),
        ("0.9", "0,9", "line 3"),
    ],
)
def test_a_misspelt_file_is_refused(cli, old, new, words):
    Path("p.toml").write_text(FILE.replace(old, new))
    done = cli("run p.toml")
    assert done.status == 2
    assert words in done.err


def test_a_failure_keeps_the_finished_times_beside_the_existing_file(cli):
    Path("r.nc").write_text("precious")
    done = cli(GAP, instead="--times 0.5,1000 --method RK4 --step 50 --out r.nc")
    assert done.status == 1
    assert "r.partial.nc" in done.err
    assert Path("r.nc").read_text() == "precious"
    partial = hydro.open_result("r.partial.nc")
    assert (partial.attrs["status"], partial["t"].values.tolist()) == ("partial", [0.5])


def test_ctrl_c_in_a_real_process_keeps_the_finished_times(tmp_path):
    """The first line of progress is the sign that the solver is running."""
    program = "import hydro_cli.progress as p, hydro_cli.main as m; p._LOG_INTERVAL = 0; m.main()"
    flags = f"{GAP.replace('100,400', '0,150000')} --method RK4 --out r.nc".split()
    with subprocess.Popen(
        [sys.executable, "-c", program, *flags],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline().startswith("Solving")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert [path.name for path in tmp_path.iterdir()] == ["r.partial.nc"]
    assert hydro.open_result(tmp_path / "r.partial.nc")["t"].values.tolist() == [0]
