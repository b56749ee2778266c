"""The PDE engine: the method of lines on the magnified lattice."""
