"""How far a closure's density may be from the cells' own. `judge` gives the warnings of it.

A *closure* makes the equations finite by dropping the correlations beyond some range. The error
that this causes is estimated from the solution alone, without simulating the cells.
"""
