from pathlib import Path

import numpy as np
import pytest

import hydro
from analysis.sweeps.design import Design, read_design
from analysis.sweeps.plan import Plan
from hydro.storage.problem_file import read_settings

BASE = {"rule": {"name": "gap", "p": 0.9}, "geometry": {"length": 20}, "run": {"times": [10]}}


def values(key, given):
    return list(Design().varied({key: given}).axes.values())[0]


def names(vary, settings=BASE):
    return [point.name for point in Plan(settings, Design().varied(vary)).points]


@pytest.mark.parametrize(
    "key, given, expected",
    [
        ("p", {"from": 0.5, "to": 1, "count": 6}, [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]),
        ("beta", {"from": -0.3, "to": 0.3, "step": 0.1}, [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        ("p", {"from": 1, "to": 0.5, "step": -0.2}, [1, 0.8, 0.6]),
        ("rtol", {"from": 1e-8, "to": 1e-6, "count": 3, "scale": "geometric"}, [1e-8, 1e-7, 1e-6]),
        ("length", {"from": 10, "to": 100, "count": 3, "scale": "Geometric"}, [10, 32, 100]),
        ("seed", {"from": 2**60, "to": 2**60 + 1, "step": 1}, [2**60, 2**60 + 1]),
        ("p", np.array([0.5, 0.7, 0.5]), [0.5, 0.7]),
    ],
)
def test_ranges_give_the_numbers_one_would_type(key, given, expected):
    assert values(key, given) == expected


@pytest.mark.parametrize(
    "vary, message",
    [
        ({}, "Nothing is swept"),
        ({"geometry.lenght": [10]}, "Did you mean 'geometry.length'"),
        ({"p": []}, "is empty"),
        ({"p": 0.5}, "is no list"),
        ({"engine": "ode"}, "is no list"),
        ({"p": [float("nan")]}, "finite numbers"),
        ({"p": [0.5], "rule.p": [0.6]}, "twice"),
        ({"p": {"from": 0, "to": 1}}, "either count or step"),
        ({"p": {"from": 0, "to": 1, "step": -0.1}}, "never take"),
        ({"p": {"from": 0, "to": 1, "count": 3, "scale": "geometric"}}, "cross 0"),
        ({"p": {"from": 0, "to": 1, "count": 10**12}}, "limit of 100,000"),
        ({"seed": range(10**15)}, "limit of 100,000"),
        ({"seed": range(1000), "length": range(10, 1010)}, "1,000,000 points"),
        ({"q": [0.1, 0.2]}, "Every point is refused.*'q'"),
    ],
)
def test_a_faulty_design_is_refused_with_its_cause(vary, message):
    with pytest.raises(hydro.InputError, match=message):
        names(vary)


def test_a_file_crosses_its_explicit_points_with_its_lists(tmp_path):
    (tmp_path / "a.toml").write_text(
        '[sweep]\nrun.engine = ["pde", "ode"]\ntime_limit = 5\n'
        '[[sweep.points]]\n"rule.p" = 0.5\nLength = 30\n'
        "[[sweep.points]]\nrule.p = 1\n"
    )
    design = read_design(read_settings(tmp_path / "a.toml"), tmp_path)
    plan = Plan(BASE, design)
    assert plan.keys == ["rule.p", "geometry.length", "run.engine"] and design.time_limit == 5
    assert [point.labels for point in plan.points] == [
        (0.5, 30, "pde"),
        (0.5, 30, "ode"),
        (1, 20, "pde"),
        (1, 20, "ode"),
    ]


def test_a_point_is_named_by_its_problem_however_that_is_spelled():
    spelled_out = BASE | {"run": {"times": [10.0], "rtol": 1e-6, "engine": "PDE"}}
    typed = names({"p": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]})
    assert names({"rule.p": np.linspace(0.1, 1, 10)}, spelled_out) == typed
    assert names({"length": [20]}) == [typed[8]]
    assert len({*typed, *names({"p": [1 - 1e-12]})}) == 11


def test_a_point_keeps_its_name_between_releases():
    """Otherwise stored sweeps are computed again. A new setting must stay out of the name while
    it has its default."""
    assert names({"p": [0.5]}) == ["c043d63561c6487c10e8"]


def test_a_point_is_named_by_a_files_contents_not_its_path(tmp_path):
    for name, layout in [("a", "S..K"), ("b", "S..K"), ("c", "S...K")]:
        (tmp_path / name).write_text(f"{layout}\n{layout}\n")
    a, b, c = names({"mask": [tmp_path / name for name in "abc"]}, BASE | {"geometry": {}})
    assert a == b != c


def test_a_start_function_is_named_by_its_values():
    def named(start):
        return names({"p": [0.5]}, BASE | {"run": {"times": [10], "start": start}})

    assert named(lambda x: x / 100) == named(lambda z: 0.01 * z) != named(lambda x: x / 50)


@pytest.mark.parametrize("example, size", [("sweep_gap", 21), ("sweep_linear", 132)])
def test_the_examples_are_sweeps(example, size):
    path = Path(__file__).parents[3] / "examples" / f"{example}.toml"
    settings = read_settings(path)
    assert len(Plan(settings, read_design(settings, path.parent)).points) == size
