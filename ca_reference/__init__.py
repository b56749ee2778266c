"""The cellular automaton and the exact master equation, which know only the rule's channels."""

from ca_reference.configurations import positions
from ca_reference.ensemble import solve
from ca_reference.master_equation import solve_exact

__all__ = ["positions", "solve", "solve_exact"]
