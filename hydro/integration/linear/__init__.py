"""Solvers for the Newton systems (I − cJ) x = b of implicit steps.

J is the Jacobian of the ODEs, and c is a number in proportion to the time step.
"""
