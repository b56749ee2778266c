"""The triangular lattice. A site (a, b) lies at a·e1 + b·e2, and e0 = e1 + e2."""

from __future__ import annotations

Site = tuple[int, int]

#: e0, e1, e2, then their opposites: step d + 3 undoes step d.
STEPS: tuple[Site, ...] = ((1, 1), (1, 0), (0, 1), (-1, -1), (-1, 0), (0, -1))
DIRECTIONS = 3
ORIGIN: Site = (0, 0)


def neighbours(site: Site) -> list[Site]:
    return [(site[0] + a, site[1] + b) for a, b in STEPS]


def contacts(site: Site, target: Site) -> tuple[list[Site], list[Site]]:
    """The neighbours with which a jump from `site` to `target` keeps contact, and loses it."""
    around = [other for other in neighbours(site) if other != target]
    kept = [other for other in around if other in neighbours(target)]
    return kept, [other for other in around if other not in kept]


def bond(one: Site, other: Site) -> tuple[int, Site] | None:
    """The pair as (l, s), the bond from s to s + e_l. None unless the sites are neighbours."""
    step = (other[0] - one[0], other[1] - one[1])
    if step not in STEPS:
        return None
    d = STEPS.index(step)
    return (d, one) if d < DIRECTIONS else (d - DIRECTIONS, other)
