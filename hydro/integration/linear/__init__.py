"""Solvers for the Newton systems (I − cJ) x = b of implicit steps."""
