"""The closed equations for ρ and C on the lattice itself."""

from ode_lattice.solver import solve

__all__ = ["solve"]
