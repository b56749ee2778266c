"""Write assay.csv: a simulated scratch assay, as a tracker would export it. No cell is real.

The automaton runs the adhesion rule with q = 0.25 in six wells. A lattice step is 20 µm and a
cell attempts 8 jumps an hour, so a lone cell has D = 20² × 8 / 4 = 800 µm²/h. It attempts to
divide at 0.016 an hour. The camera has 0.5 µm a pixel and takes a frame every 12 hours.
"""

import numpy as np

import ca_reference
import hydro

STEP, ATTEMPTS, PIXEL, INTERVAL = 20.0, 8.0, 0.5, 12.0

problem = hydro.Problem(
    hydro.adhesion(0.25, proliferation=0.016 / ATTEMPTS),
    hydro.Cylinder(101, circumference=100, left="wall", right="wall"),
    times=np.arange(5) * INTERVAL * ATTEMPTS,
    start=lambda x: 0.6 * (np.abs(x - 43.7) > 18),
    scheme="clock",
    replicas=6,
    configurations=6,
    seed=1,
)
cells = ca_reference.positions(ca_reference.solve(problem))
cells["frame"] = (cells["t"] / ATTEMPTS / INTERVAL).round().astype(int)
cells["well"] = cells["replica"] + 1
cells[["x", "y"]] *= STEP / PIXEL
cells[["well", "frame", "x", "y"]].round(2).to_csv("assay.csv", index=False)
print(f"Wrote {len(cells):,} simulated positions to assay.csv.")
