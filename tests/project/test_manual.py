"""The manual's Python and the examples run as written."""

import re
import shutil
from pathlib import Path

import pytest

import hydro

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROBLEMS = [
    path for path in (ROOT / "examples").glob("*.toml") if "[sweep]" not in path.read_text()
]


def blocks(page):
    found = re.findall(r"(<!-- not run -->\n+)?```python\n(.*?)```", page.read_text("utf-8"), re.S)
    return [code for skipped, code in found if not skipped]


@pytest.mark.filterwarnings("ignore::hydro.HydroWarning")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for code in blocks(page):
        exec(compile(code, str(page), "exec"), scope)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)[#)]", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"({path})" not in readme] == []


@pytest.mark.parametrize("path", sorted(PROBLEMS), ids=lambda path: path.name)
def test_an_example_problem_gives_a_result_and_a_figure(cli, path):
    assert cli("run", path, "--out result.nc --plot result.png").status == 0
    result = hydro.open_result("result.nc")
    assert tuple(result["t"].values) == hydro.load(path).times
    mass = result["rho"].sum([name for name in result["rho"].dims if name != "t"])
    assert (mass.diff("t") > 0).all()
    assert Path("result.png").read_bytes().startswith(b"\x89PNG")
