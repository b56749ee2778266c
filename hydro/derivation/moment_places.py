"""Places: where a moment is, as its cluster and the first of its sites.

The cluster closure keeps the central moments M_A = ⟨∏ φ⟩, with φ = occupation − ρ, for a *family*
of numbered shapes of clusters (`hydro.lattice.families`). The family gives each site near the
origin an integer *code*. A set of sites is a row of codes, filled up with ABSENT.

The terms of the closure's equations are found by sorting and matching millions of places, which is
quick only if each is one integer. So places are numbered like the entries of an array [cluster,
first site], from 1 on. The single site is the first cluster, and its place holds the density ρ.
"""

from __future__ import annotations

import numpy as np

from hydro.lattice.families import ABSENT, SINGLE_SITE, Family

#: The place of the empty set, whose moment M_∅ is 1.
UNITY = 0
#: What a set gets that the family does not keep.
NOWHERE = -1
#: The cluster that `clusters_and_sites` gives for UNITY.
NO_CLUSTER = -1


def places_of(family: Family, sets: np.ndarray) -> np.ndarray:
    """The place of each set of sites [set, site]."""
    cluster, first_site = family.identify(sets)
    places = 1 + cluster * family.code_count + (first_site - family.lowest_code)
    places[cluster < 0] = NOWHERE
    places[first_site == ABSENT] = UNITY
    return places


def clusters_and_sites(family: Family, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cluster at each place, and the code of its first site. UNITY lies at the origin."""
    cluster, site_number = np.divmod(places - 1, family.code_count)
    is_unity = places == UNITY
    first_site = np.where(is_unity, 0, site_number + family.lowest_code)
    return np.where(is_unity, NO_CLUSTER, cluster), first_site


def holds_moment(family: Family, places: np.ndarray) -> np.ndarray:
    """Whether each place has a central moment that can be other than zero. One site's ⟨φ⟩ is 0."""
    last_single_site = (SINGLE_SITE + 1) * family.code_count
    return (places == UNITY) | (places > last_single_site)
