"""The manual's examples run as written, and its reference pages leave nothing out.

A page's examples run in order, in one folder. A comment on the line above an example changes that:
`<!-- slow -->` leaves it to the slow tests, `<!-- not run -->` only has its commands and flags
checked, and `<!-- file NAME -->` saves it for the examples that follow.
"""

import json
import re
import runpy
import shlex
import shutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
import typer

import hydro
from hydro.lattice.catalogue import LATTICES
from hydro.model.geometry import geometry_keys
from hydro.model.problem import RUN_KEYS
from hydro.model.rule import PARAMETERS
from hydro.model.rule_section import rule_keys
from hydro_cli.main import _application, run

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PROBLEMS = [
    path for path in (ROOT / "examples").glob("*.toml") if "[sweep]" not in path.read_text("utf-8")
]
#: The warnings that a page's examples are known to earn.
EXPECTED_WARNINGS = {
    "docs/explanation/growth.md": ["divide less often", "from few founders"],
    "docs/how-to/fit.md": ["takes the PDE out of its range"],
}


class Example(NamedTuple):
    mark: str
    language: str
    text: str

    @property
    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def examples(page):
    pattern = r"^(?:<!-- (.*) -->\n+)?```(\w+)\n((?s:.*?))^```"
    return [Example(*found) for found in re.findall(pattern, page.read_text("utf-8"), re.M)]


def runs():
    """Each page without its slow examples, and again with them if it has any."""
    for page in PAGES:
        name = page.relative_to(ROOT).as_posix()
        marks = {e.mark for e in examples(page) if e.language in ("python", "sh")}
        expected = [
            pytest.mark.filterwarnings(f"ignore:.*{words}:hydro.HydroWarning")
            for words in EXPECTED_WARNINGS.get(name, ())
        ]
        if "" in marks:
            yield pytest.param(page, ["not run", "slow"], id=name, marks=expected)
        if "slow" in marks:
            yield pytest.param(
                page, ["not run"], id=f"all of {name}", marks=[pytest.mark.slow, *expected]
            )


def flags_of(name):
    command = typer.main.get_command(_application(None)).commands[name]
    return {"--help", *(flag for parameter in command.params for flag in parameter.opts)}


@pytest.mark.parametrize("page, left_out", list(runs()))
def test_the_examples_of_a_page_run(page, left_out, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for example in examples(page):
        if example.mark in left_out:
            continue
        if example.mark.startswith("file "):
            Path(example.mark.removeprefix("file ")).write_text(example.text, "utf-8")
        elif example.language == "python":
            exec(compile(example.text, str(page), "exec"), scope)
        for program, *arguments in example.commands:
            if program == "hydro":
                assert run(arguments) == 0, arguments
            else:
                assert (program, len(arguments)) == ("python", 1), "mark it <!-- not run -->"
                runpy.run_path(arguments[0], run_name="__main__")


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_the_commands_flags_and_example_files_of_a_page_exist(page):
    for words in (words for example in examples(page) for words in example.commands):
        if words[0] == "hydro":
            assert {word for word in words if word.startswith("--")} <= flags_of(words[1]), words
        elif words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text("utf-8")
        elif words[:2] == ["python", "-m"] and words[2] != "pip":
            assert find_spec(words[2]), words
        assert all((ROOT / word).exists() for word in words if word.startswith("examples/")), words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)[#)]", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"({path})" not in readme] == []


def test_the_notebook_is_the_tutorial():
    parts = []
    for cell in json.loads((DOCS / "tutorial.ipynb").read_text("utf-8"))["cells"]:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
    page = (DOCS / "tutorial.md").read_text("utf-8")
    assert "\n\n".join(parts) + "\n" == page, "run `make notebook`"


@pytest.mark.parametrize("package", ["hydro", "ode_lattice", "ca_reference", "analysis"])
def test_the_python_reference_lists_the_exported_names(package):
    page = (DOCS / "reference" / "api.md").read_text("utf-8").partition("\n## ")[2]
    assert set(re.findall(rf"`{package}\.(\w+)`", page)) == set(import_module(package).__all__)


def test_the_problem_reference_has_every_key_flag_and_lattice():
    page = (DOCS / "reference" / "problem-file.md").read_text("utf-8")
    keys = [key for name in [*PARAMETERS, "table"] for key in rule_keys(name)]
    keys += [key for name in ("cylinder", "radial", "mask") for key in geometry_keys(name)]
    assert [key for key in [*keys, *RUN_KEYS, *LATTICES] if f"`{key}`" not in page] == []
    named_after_keys = {f"--{key.replace('_', '-')}" for key in [*keys, *RUN_KEYS]}
    others = {flag for flag in flags_of("run") if flag.startswith("--")} - named_after_keys
    assert [flag for flag in others if f"`{flag}" not in page] == []


def test_the_results_reference_has_every_variable_and_attribute():
    box = hydro.Cylinder(4, circumference=6, full_2d=True)
    rule = hydro.exclusion(lattice="cubic")
    settings = {"replicas": 20, "seed": 1, "configurations": 1, "pair_distance": 2}
    problem = hydro.Problem(rule, box, [1], start=lambda x: x / 10, **settings)
    result = import_module("ca_reference").solve(problem)
    page = (DOCS / "reference" / "results.md").read_text("utf-8")
    assert [name for name in [*result.variables, *result.attrs] if f"`{name}`" not in page] == []


@pytest.mark.parametrize("path", sorted(PROBLEMS), ids=lambda path: path.name)
def test_an_example_problem_gives_a_result_and_a_figure(cli, path):
    assert cli("run", path, "--out result.nc --plot result.png").status == 0
    result = hydro.open_result("result.nc")
    assert tuple(result["t"].values) == hydro.load(path).times
    mass = result["rho"].sum([name for name in result["rho"].dims if name != "t"])
    assert (mass.diff("t") > 0).all()
    assert Path("result.png").read_bytes().startswith(b"\x89PNG")
