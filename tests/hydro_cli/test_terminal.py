"""The command in a narrow or ASCII terminal, in a shell, and beside a user's own modules."""

import ast
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from hydro_cli.main import run
from hydro_cli.spelling import spelled_out
from hydro_cli.terminal import fitted, legible_output, print_data

ROOT = Path(__file__).resolve().parents[2]
SMALL = "--rule gap --p 0.9 --length 30 --times 50"


def hydro_process(arguments, folder, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONUTF8", "PYTHONIOENCODING")}
    return subprocess.run(
        [sys.executable, "-m", "hydro_cli", *arguments.split()],
        cwd=folder,
        env=inherited | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
        check=True,
    ).stdout


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("(1 − qρ)⁴ ∇₀²ρ", "ascii", "(1 - q rho)^4 nabla_0^2 rho"),
        ("ξ = 2.0 ± 0.1, D in µm²/h", "ascii", "xi = 2.0 +/- 0.1, D in um^2/h"),
        ("ξ = 2.0 ± 0.1 µm, C¹, café", "cp1252", "xi = 2.0 ± 0.1 µm, C^1, café"),
        ("∂t ρ, λρ, ΔQAIC", "cp437", "d_t rho, lambda rho, Delta QAIC"),
        ("√3/2, ∇·(D ∇ρ), g·ln t", "ascii", "sqrt(3)/2, div(D nabla rho), g*ln t"),
        ("∂t ρ", "utf-8", "∂t ρ"),
    ],
)
def test_symbols_are_spelled_out_where_the_encoding_lacks_them(text, encoding, expected):
    assert spelled_out(text, encoding) == expected


def test_every_sign_in_a_string_of_the_source_has_a_spelling():
    signs = set()
    for package in ("hydro", "ode_lattice", "ca_reference", "analysis", "hydro_cli"):
        for path in (ROOT / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
            signs.update(*(text for text in texts if isinstance(text, str)))
    assert "ρ" in signs
    lacking = {sign for sign in signs if not spelled_out(sign, "ascii").isascii()}
    never_printed = set("ÿ\N{REPLACEMENT CHARACTER}")  # the readers look for these in files
    assert {sign for sign in lacking if sign.isprintable()} - never_printed == set()


def test_columns_stay_in_place_and_a_long_line_hangs_under_its_text():
    assert fitted("ξ peak      2 ± 1", None, "ascii") == "xi peak     2 +/- 1"
    assert fitted("Used   one two three four five", 24, "utf-8").split("\n") == [
        "Used   one two three",
        "       four five",
    ]


def test_data_in_a_pipe_is_neither_broken_nor_spelled_out(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    pipe = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe, "ascii"))
    row = "a row of more than twenty letters,  µm\n"
    with legible_output():
        print("5 µm")
        print_data(row)
    assert pipe.getvalue().decode().splitlines() == ["5 um", row.rstrip()]


@pytest.mark.parametrize(
    "command",
    [
        "--help",
        "run --help",
        "equations --rule gap",
        "run --rule gap --p 2 --length 30 --times 50",
        "scaling --rule gap --p 0.9 --length 200 --times 400:6400:5:geometric",
        f"compare {SMALL} --engines pde,ode",
    ],
)
def test_a_report_fits_sixty_ascii_columns(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    screen = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)  # raises on any other
    monkeypatch.setattr(sys, "stdout", screen)
    monkeypatch.setattr(sys, "stderr", screen)
    run(command.split())
    assert 40 < max(map(len, screen.buffer.getvalue().splitlines())) <= 60


def test_a_narrow_terminal_changes_no_table_or_json(cli, monkeypatch):
    wide = cli("run", SMALL).out, json.loads(cli("equations --rule exclusion --json").out)
    monkeypatch.setenv("COLUMNS", "20")
    assert (cli("run", SMALL).out, json.loads(cli("equations --rule exclusion --json").out)) == wide


def test_the_papers_claims_are_a_list_in_a_terminal(cli, monkeypatch):
    claim = {"topic": "Scaling", "rule": "gap", "quantity": "ξ of the peak", "engine": "pde"}
    claim |= {"paper": "2", "value": 1.95, "error": 0.06, "verdict": "agrees"}
    claims = pd.DataFrame([claim])
    claims.attrs["figures"] = []
    monkeypatch.setattr("analysis.paper.report.reproduce_paper", lambda *_, **__: claims)
    monkeypatch.setenv("COLUMNS", "60")
    assert cli("paper --out paper").out.splitlines()[:3] == [
        "Scaling",
        "  agrees     gap, ξ of the peak (pde): 1.95 ± 0.06; the",
        "             paper has 2",
    ]


def test_no_summary_is_cut_off(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    summaries = " ".join(cli("--help").out.partition("Commands:")[2].split())
    assert "..." not in summaries and "and name the class of its interaction." in summaries


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no C locale")
def test_the_c_locale_gets_ascii(tmp_path):
    text = hydro_process("equations --rule gap --closure mean-field", tmp_path, LC_ALL="C")
    assert "D(rho) = (1/4) [1 - p + (2p - 1)rho(2 - rho)]" in text.decode("ascii")


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_commands_flags_and_values(tmp_path):
    program = tmp_path / "hydro"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m hydro_cli\n')
    program.chmod(0o755)
    script = """
        eval "$(_HYDRO_COMPLETE=source_bash hydro)"
        COMP_WORDS=(hydro sc) COMP_CWORD=1; _hydro_completion hydro; echo "${COMPREPLY[@]}"
        COMP_WORDS=(hydro run --p 1 --p 1 --lat) COMP_CWORD=6; _hydro_completion hydro
        echo "${COMPREPLY[@]}"
        COMP_WORDS=(hydro run --lattice sq) COMP_CWORD=3; _hydro_completion hydro
        echo "${COMPREPLY[@]}"
    """
    paths = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    words = subprocess.check_output(["bash", "-c", script], env=os.environ | paths, text=True)
    assert words.split() == ["scaling", "--lattice", "square", "square-moore"]


def test_a_users_own_modules_in_the_working_folder_hide_none_of_ours(tmp_path):
    for name in ("analysis", "hydro"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    sweep = "sweep --rule gap --length 30 --times 50 --vary p=0.9 --workers 1 --out s --json"
    assert json.loads(hydro_process(f"{sweep} --no-figures", tmp_path))["ok"] == 1
