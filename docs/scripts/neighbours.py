"""Draws the model page's picture of m and n: python docs/scripts/neighbours.py

For each flat lattice it shows a cell that jumps along the first bond, e₀. The neighbours that it
still touches after the jump count towards m, and those that it leaves behind towards n.
"""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from hydro.lattice.catalogue import LATTICES

KEPT_COLOUR = "#0072b2"
LOST_COLOUR = "#d55e00"
CELL_COLOUR = "0.2"
DOT_COLOUR = "0.85"
# In lattice steps. The cell, its target and its neighbours are discs, and other sites are dots.
DISC_RADIUS = 0.38
DOT_RADIUS = 0.07


def kept_and_lost(lattice, target):
    """The origin's neighbours that touch the target too, and the others but for the target."""
    contacts = {tuple(sign * np.array(bond)) for bond in lattice.bonds for sign in (1, -1)}
    kept = {site for site in contacts if tuple(np.subtract(site, target)) in contacts}
    return kept, contacts - kept - {target}


def draw_disc(axes, centre, colour, letter="", **outline):
    axes.add_patch(Circle(centre, DISC_RADIUS, facecolor=colour, **outline))
    axes.text(*centre, letter, color="white", ha="center", va="center", size=14)


def draw(axes, lattice):
    """A jump along e₀, and the sites that count towards m and n."""
    target = lattice.bonds[0]
    kept, lost = kept_and_lost(lattice, target)
    for site in product(range(-3, 4), repeat=2):
        x, y = np.array(site) @ lattice.basis
        if site == (0, 0):
            draw_disc(axes, (x, y), CELL_COLOUR)
        elif site == target:
            draw_disc(axes, (x, y), "white", edgecolor=CELL_COLOUR, linestyle="--")
        elif site in kept:
            draw_disc(axes, (x, y), KEPT_COLOUR, "m")
        elif site in lost:
            draw_disc(axes, (x, y), LOST_COLOUR, "n")
        elif abs(x) < 2.1 and -1.6 < y < 2.1:  # well within the panel
            axes.add_patch(Circle((x, y), DOT_RADIUS, color=DOT_COLOUR))
    # e₀ points up on every lattice.
    axes.annotate("", xy=(0, 1.05), xytext=(0, 0.2), arrowprops={"color": CELL_COLOUR, "width": 2})
    axes.set(xlim=(-2.3, 2.3), ylim=(-1.7, 2.2), aspect="equal")
    range_of_m = f"m = 0 to {len(kept)}" if kept else "m = 0"
    axes.set_title(f"{lattice}\n{range_of_m},  n = 0 to {len(lost)}")
    axes.set_axis_off()


flat_lattices = [lattice for lattice in LATTICES.values() if lattice.dimension == 2]
figure = Figure(figsize=(9, 3.3), layout="tight")
for axes, lattice in zip(figure.subplots(1, len(flat_lattices)), flat_lattices, strict=True):
    draw(axes, lattice)
figure.savefig(Path(__file__).parents[1] / "images" / "neighbours.png", dpi=100)
