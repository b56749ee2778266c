"""Where the sources, sinks and walls are, and the grids that sample them.

Sources and sinks are *reservoirs*, whose density is held fixed: by default a source is full and a
sink is empty. No cell can enter a wall. All other sites are *free*. A *column* is the sites at
one x.

Each geometry makes a `Grid` of *nodes*, which holds the kind of each. At `spacing` 1 the nodes are
the lattice's sites. A *coarse* grid, for the PDEs, is the lattice magnified by a larger spacing,
and its *grid step* is that many lattice steps. A *reduced* grid has a single line of nodes along x,
for a solution that depends on x, or on the radius, alone.

`cylinder`, `radial` and `mask` hold the three geometries, `reservoirs` their densities, and
`section` their form in a problem file.
"""

from hydro.model.geometry.cylinder import Cylinder as Cylinder
from hydro.model.geometry.mask import Mask as Mask
from hydro.model.geometry.mask import coarse_sites as coarse_sites
from hydro.model.geometry.radial import Radial as Radial
from hydro.model.geometry.section import Geometry as Geometry
from hydro.model.geometry.section import check_geometry as check_geometry
from hydro.model.geometry.section import geometry_from_settings as geometry_from_settings
from hydro.model.geometry.section import geometry_keys as geometry_keys
from hydro.model.geometry.section import geometry_name as geometry_name
from hydro.model.geometry.section import geometry_settings as geometry_settings
