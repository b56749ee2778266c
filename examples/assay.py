"""Write assay.csv: a simulated scratch assay, as a tracker would export it. No cell is real.

The automaton runs the adhesion rule with q = 0.25 in six wells. A lattice step is 20 µm and a
cell attempts 8 jumps an hour, so a lone cell has D = 20² × 8 / 4 = 800 µm²/h. It attempts to
divide at 0.016 an hour. The camera has 0.5 µm a pixel and takes a frame every 12 hours.
"""

import numpy as np

import ca_reference
import hydro

MICRONS_PER_STEP = 20.0
MICRONS_PER_PIXEL = 0.5
ATTEMPTS_PER_HOUR = 8.0
DIVISIONS_PER_HOUR = 0.016
HOURS_PER_FRAME = 12.0
FRAMES = 5
WELLS = 6


def scratched_layer(x):
    """Cells fill 60% of the sites, but for an empty strip 36 steps wide in the middle."""
    return 0.6 * (np.abs(x - 43.7) > 18)


# The automaton measures lengths in lattice steps, and time in attempts.
problem = hydro.Problem(
    hydro.adhesion(0.25, proliferation=DIVISIONS_PER_HOUR / ATTEMPTS_PER_HOUR),
    hydro.Cylinder(101, circumference=100, left="wall", right="wall"),
    times=np.arange(FRAMES) * HOURS_PER_FRAME * ATTEMPTS_PER_HOUR,
    start=scratched_layer,
    scheme="clock",
    replicas=WELLS,
    configurations=WELLS,  # keep the cells' positions in every replica
    seed=1,
)
cells = ca_reference.positions(ca_reference.solve(problem))

# A tracker gives frames and pixels instead.
cells["frame"] = (cells["t"] / ATTEMPTS_PER_HOUR / HOURS_PER_FRAME).round().astype(int)
cells["well"] = cells["replica"] + 1
cells[["x", "y"]] *= MICRONS_PER_STEP / MICRONS_PER_PIXEL
cells[["well", "frame", "x", "y"]].round(2).to_csv("assay.csv", index=False)
print(f"Wrote {len(cells):,} simulated positions to assay.csv.")
