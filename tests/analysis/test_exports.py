"""What `import analysis` offers."""

import inspect
import subprocess
import sys
from types import SimpleNamespace
from typing import get_args, get_type_hints

import analysis
import hydro


def test_importing_the_package_loads_none_of_its_parts():
    code = "import sys, analysis; print([m for m in sys.modules if m.startswith('analysis.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_our_types_that_exported_functions_return_are_exported():
    def ours(hint):
        own = {hint} if getattr(hint, "__module__", "").startswith("analysis.") else set()
        return own.union(*map(ours, get_args(hint)))

    exported = [getattr(analysis, name) for name in analysis.__all__]
    returned = set()
    for function in filter(inspect.isfunction, exported):
        alone = SimpleNamespace(__annotations__={"return": function.__annotations__["return"]})
        returned |= ours(get_type_hints(alone, function.__globals__)["return"])
    assert analysis.Collapse in returned  # which is inside a dict
    assert returned <= set(exported)


def test_figures_and_findings_show_themselves_in_a_notebook():
    """A notebook asks for these methods. Without pyplot, a plain Figure has none."""
    problem = hydro.Problem(hydro.gap(0.9), hydro.Cylinder(200), [400, 800, 1600, 3200, 6400])
    result = hydro.solve(problem)
    assert analysis.plot_result(result)._repr_png_().startswith(b"\x89PNG")
    for found in (analysis.classify(result), analysis.predict(problem.rule)):
        assert "exclusion" in repr(found) and len(repr(found)) < 400
        assert "exclusion</b>" in found._repr_html_()
    page = analysis.Comparison({"<a>": result, "<i>": result})._repr_html_()
    assert "<table" in page and "<a>" not in page and "<i>" not in page


def test_a_problem_shows_what_was_set_and_no_more():
    problem = hydro.Problem(
        hydro.gap(0.9), hydro.Cylinder(200, left="wall"), range(1, 1001), start=0.5, seed=3
    )
    assert repr(problem).splitlines() == [
        "Problem",
        "  rule      gap (p = 0.9)",
        "  geometry  Cylinder(length=200, left='wall')",
        "  times     1,000 from 1 to 1000",
        "  start     uniform, ρ = 0.5",
        "  engine    pde",
        "  settings  seed=3",
    ]
    assert repr(problem.rule).splitlines()[:2] == [
        "Rule: gap (p = 0.9)",
        "  T[0][n]  0.1, 0.1, 0.1, 0.1",
    ]


def test_a_users_words_stay_text_in_a_notebook():
    problem = hydro.Problem(hydro.exclusion(), hydro.Cylinder(40), [10, 20], start=lambda x: 0 * x)
    assert "&lt;lambda&gt;" in problem._repr_html_()
    table = hydro.profiles(hydro.solve(problem))
    tables = {"<a>": table[table["t"] == 10], "<i>": table[table["t"] == 20]}
    fit = analysis.fit(tables, closure="mean-field", start="source")
    assert "diffusivity" in repr(fit) and len(repr(fit)) < 600
    assert "&lt;a&gt;" in fit._repr_html_() and "<i>" not in fit._repr_html_()
