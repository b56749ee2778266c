"""The run in the newest and the oldest environment leaves nothing out."""

import pkgutil
import re
from pathlib import Path
from typing import get_args, get_type_hints

import hydro
from hydro_cli import commands

LINES = (Path(__file__).resolve().parents[2] / ".ci" / "commands").read_text("utf-8")


def test_every_command_is_run():
    names = {module.name for module in pkgutil.iter_modules(commands.__path__)}
    assert names - set(re.findall(r"^ *hydro (\w+)", LINES, re.MULTILINE)) == set()


def test_every_integrator_is_run():
    methods = set(get_args(get_type_hints(hydro.Problem)["method"])) - {"auto"}
    assert set(re.findall(r"for method in (.*);", LINES)[0].split()) == methods
