"""Every exported name is documented in numpy's style, and the examples run as shown."""

import ast
import doctest
import importlib
import inspect
import re

import pytest

PUBLIC = {
    f"{package}.{name}": getattr(importlib.import_module(package), name)
    for package in ("hydro", "ode_lattice", "ca_reference", "analysis")
    for name in importlib.import_module(package).__all__
}
MAIN_ENTRIES = [
    *("hydro.Problem", "hydro.solve", "ode_lattice.solve", "ca_reference.solve"),
    *(
        "analysis.compare",
        "analysis.classify",
        "analysis.sweep",
        "analysis.measure",
        "analysis.fit",
    ),
]


def own_docstring(thing):
    """As written in the source, which leaves out what a dataclass or a base class supplies."""
    return ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0]) or ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_parameters_and_what_it_returns(name):
    thing = PUBLIC[name]
    text = own_docstring(thing)
    assert text
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return
    described = {
        word.strip("* ")
        for names in re.findall(r"^([\w*, ]+?)(?: :.*)?$", text, re.M)
        for word in names.split(",")
    }
    signature = inspect.signature(thing)
    assert {key for key in signature.parameters if key[0] != "_"} - described == set()
    if inspect.isfunction(thing) and signature.return_annotation != "None":
        assert "\nReturns\n-------\n" in text


@pytest.mark.parametrize(
    "name",
    [name for name in PUBLIC if name in MAIN_ENTRIES or ">>>" in own_docstring(PUBLIC[name])],
)
def test_the_example_of_a_main_entry_runs_as_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {name.partition(".")[2]: PUBLIC[name]}
    example = doctest.DocTestParser().get_doctest(own_docstring(PUBLIC[name]), scope, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted
    assert not failed
