"""Straight-line programs, their interpreter and their machine code.

The derived equations are evaluated as *programs*, lists of sums and products without loops or
branches. `program` builds and differentiates them, and `interpreter` runs them for many sites at
once on the vectors of `lanes`. For large grids, `native` compiles one to machine code of its own.
"""
