"""Compiled systems of ODEs on a grid, their time integration and their steady states.

`driver` is the entry. It asks a `Dynamics` for its steady state, or gives it to the time loop in
`stepping`, which advances a `Stepper`. A `System` evaluates the rates and their Jacobian, and
`linear` solves with that. `methods` chooses among the integrators and the linear solvers.
"""
