"""Compiled systems of ODEs on a grid, their time integration and their steady states.

Both the discretised PDEs and the equations on the lattice itself come here as y' = f(y), where y
holds the density and the correlations at every point of the grid.

`driver` is the entry. It takes a `Dynamics`, which is such equations with the choices of how to
solve them. It asks that for its steady state, or gives it to the time loop in `stepping`, which
advances a `Stepper`, an integrator. A `System` evaluates f and its Jacobian, and `linear` solves
the linear systems of implicit steps. `methods` chooses among the integrators and the linear
solvers.
"""
