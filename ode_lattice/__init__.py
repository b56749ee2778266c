"""The closed equations for ρ and C on the lattice itself.

ρ is each site's mean occupation, and C is the correlation across each bond. They obey ODEs, from
the master equation and a closure, and no continuum limit is taken. This is the engine "ode".
"""

from ode_lattice.solver import solve

__all__ = ["solve"]
