"""Draws the model page's picture of m and n: python docs/scripts/neighbours.py"""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from hydro.lattice.catalogue import LATTICES

KEPT, LOST, CELL, OTHER = "#0072b2", "#d55e00", "0.2", "0.85"


def draw(axes, lattice):
    """A jump along e₀, and the sites that count towards m and n."""
    target = lattice.bonds[0]
    contacts = {tuple(sign * np.array(bond)) for bond in lattice.bonds for sign in (1, -1)}
    kept = {site for site in contacts if tuple(np.subtract(site, target)) in contacts}
    lost = contacts - kept - {target}
    looks = {site: (KEPT, "m") for site in kept} | {site: (LOST, "n") for site in lost}
    looks |= {(0, 0): (CELL, ""), target: ("white", "")}
    for site in product(range(-3, 4), repeat=2):
        x, y = np.array(site) @ lattice.basis
        if site in looks:
            colour, letter = looks[site]
            outline = {"edgecolor": CELL, "linestyle": "--"} if site == target else {}
            axes.add_patch(Circle((x, y), 0.38, facecolor=colour, **outline))
            axes.text(x, y, letter, color="white", ha="center", va="center", size=14)
        elif abs(x) < 2.1 and -1.6 < y < 2.1:
            axes.add_patch(Circle((x, y), 0.07, color=OTHER))
    axes.annotate("", (0, 1.05), (0, 0.2), arrowprops={"color": CELL, "width": 2})
    axes.set(xlim=(-2.3, 2.3), ylim=(-1.7, 2.2), aspect="equal")
    range_of_m = f"m = 0 to {len(kept)}" if kept else "m = 0"
    axes.set_title(f"{lattice}\n{range_of_m},  n = 0 to {len(lost)}")
    axes.set_axis_off()


flat = [lattice for lattice in LATTICES.values() if lattice.dimension == 2]
figure = Figure(figsize=(9, 3.3), layout="tight")
for axes, lattice in zip(figure.subplots(1, len(flat)), flat, strict=True):
    draw(axes, lattice)
figure.savefig(Path(__file__).parents[1] / "images" / "neighbours.png", dpi=100)
