"""The PDE engine: the method of lines on the magnified lattice.

The grid is the cells' own lattice, with its step multiplied by the spacing. Finite differences on
it turn the PDEs into ODEs in time. `solver` is the entry point.
"""
