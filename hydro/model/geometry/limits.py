"""The limits that the cylinder and the radial geometry share.

A *node* is a point of a grid. A *coarse* grid is the lattice magnified, and its *grid step* is the
distance between its nodes. A *reservoir* is a source or a sink, whose density is held fixed.
"""

#: On a coarse grid, a node nearer than this many grid steps to a round reservoir is counted as part
#: of it, and at a cylinder's right end one nearer than twice as many. The PDEs still place the
#: boundary where it really is, and so never have a free node very close to it.
MARGIN = 0.25
#: The fewest grid steps that a coarse grid may have between two boundaries.
FEWEST_STEPS = 4
#: The largest length or radius, in steps.
LARGEST = 10**9
