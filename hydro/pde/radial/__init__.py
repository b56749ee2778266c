"""Round reservoirs: the PDEs solved along one radius, the *ray*, wherever that is accurate.

A source of cells lies within one radius, and a sink beyond another. `solver` is the entry point. It
leaves to the whole grid the times at which the lattice's single sites still show.
"""
