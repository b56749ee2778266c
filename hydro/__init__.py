"""From a jump rule on a lattice to hydrodynamic PDEs, and their solutions.

The names below are the public interface. They load on first use, so that the command line
starts quickly and the automaton runs without the derivation that it checks.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
#: A source file that is newer may not be the one that this process runs.
_IMPORTED = time.time()

_HOMES = {
    "errors": ["HydroWarning", "InputError", "Interrupted", "SolverError"],
    "model.rule": ["Rule", "adhesion", "exclusion", "gap", "linear", "table"],
    "model.geometry": ["Cylinder", "Mask", "Radial"],
    "model.problem": ["Problem"],
    "storage.problem_file": ["load"],
    "model.profiles": ["profiles"],
    "io.netcdf": ["open_result"],
    "storage.result_file": ["save"],
    "derivation.transport": ["diffusivity", "equilibrium_correlation"],
    "pde.solver": ["solve"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hydro.{home}"), name)
    raise AttributeError(f"module 'hydro' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


if TYPE_CHECKING:
    from hydro.derivation.transport import diffusivity as diffusivity
    from hydro.derivation.transport import equilibrium_correlation as equilibrium_correlation
    from hydro.errors import HydroWarning as HydroWarning
    from hydro.errors import InputError as InputError
    from hydro.errors import Interrupted as Interrupted
    from hydro.errors import SolverError as SolverError
    from hydro.io.netcdf import open_result as open_result
    from hydro.model.geometry import Cylinder as Cylinder
    from hydro.model.geometry import Mask as Mask
    from hydro.model.geometry import Radial as Radial
    from hydro.model.problem import Problem as Problem
    from hydro.model.profiles import profiles as profiles
    from hydro.model.rule import Rule as Rule
    from hydro.model.rule import adhesion as adhesion
    from hydro.model.rule import exclusion as exclusion
    from hydro.model.rule import gap as gap
    from hydro.model.rule import linear as linear
    from hydro.model.rule import table as table
    from hydro.pde.solver import solve as solve
    from hydro.storage.problem_file import load as load
    from hydro.storage.result_file import save as save
