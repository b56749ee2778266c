"""Measure hydrolimit beside its peers, check every answer, and print a Markdown table.

The exit status is 1 if an answer is wrong. A missed target is marked, and is no failure.
"""

from __future__ import annotations

import argparse
import platform
import warnings
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec

import psutil

from benchmarks.markdown import print_header, print_row
from benchmarks.rows import COLUMNS, Row

#: Each group is a module of this package, whose `measure(quick)` returns its rows.
GROUPS = (
    "startup",
    "cylinder",
    "plane",
    "lattices",
    "kernel",
    "growth",
    "automaton",
    "sliced",
    "sweeps",
    "radial",
    "clusters",
)
_NEED_PY_PDE = {"startup", "cylinder", "plane", "lattices", "radial"}


def _has_py_pde() -> bool:
    return find_spec("pde") is not None


def _machine_and_versions() -> str:
    libraries = ["numpy", "scipy", "numba"]
    if _has_py_pde():
        libraries.append("py-pde")
    parts = [
        platform.machine(),
        f"{psutil.cpu_count()} cores",
        f"Python {platform.python_version()}",
        *(f"{name} {version(name)}" for name in libraries),
    ]
    return ", ".join(parts)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="smaller cases, to try the command")
    arguments = parser.parse_args()
    groups = arguments.groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(GROUPS)}.")
    if _NEED_PY_PDE.intersection(groups) and not _has_py_pde():
        parser.error("py-pde is not installed. `make benchmark` installs it.")

    print(_machine_and_versions())
    print()
    print_header(COLUMNS)
    warnings.simplefilter("ignore")
    all_correct = True
    for group in groups:
        rows: list[Row] = import_module(f"benchmarks.{group}").measure(arguments.quick)
        for row in rows:
            print_row(row.cells())
            all_correct &= row.correct
    return 0 if all_correct else 1


if __name__ == "__main__":
    raise SystemExit(main())
