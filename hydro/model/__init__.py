"""What every engine shares: rule, geometry, start, closure, problem and result.

An *engine* is one way to solve a problem: the PDEs, the lattice equations, the cellular automaton
or the exact master equation.
"""
