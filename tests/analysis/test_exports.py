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
