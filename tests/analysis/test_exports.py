"""What `import analysis` offers."""

import inspect
import subprocess
import sys
from types import SimpleNamespace
from typing import get_args, get_type_hints

import analysis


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
