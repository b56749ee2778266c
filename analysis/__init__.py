"""Comparison, scaling, sweeps, measured data and figures, for any engine's results.

The names below are the public interface. They load on first use.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "engines": ["solve"],
    "figures.results": ["plot_result"],
    "comparison": ["Comparison", "assert_agreement", "compare"],
    "comparison.figure": ["comparison_figure"],
    "figures.configuration": ["configuration_figure"],
    "paper": ["reproduce_paper"],
    "tables": ["read_profiles"],
    "scaling": ["Prediction", "Scaling", "classify", "collapse", "predict"],
    "scaling.figure": ["scaling_figure"],
    "sweeps.driver": ["sweep"],
    "sweeps.dataset": ["open_sweep"],
    "sweeps.figure": ["class_map_figure", "exponents_figure"],
    "measurement": ["measure", "read_positions"],
    "fitting": ["Fit", "fit", "rank"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"analysis.{home}"), name)
    raise AttributeError(f"module 'analysis' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
