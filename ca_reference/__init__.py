"""The cellular automaton and the exact master equation, which know only the rule's channels.

Neither uses a closure, so they are the reference against which the closed equations are judged.
`solve` averages many random runs, and `solve_exact` follows the probability of every configuration
of a few sites. A *channel* is one of the rule's events, such as a jump, in one direction.
"""

from ca_reference.configurations import positions
from ca_reference.ensemble import solve
from ca_reference.master_equation import solve_exact

__all__ = ["positions", "solve", "solve_exact"]
