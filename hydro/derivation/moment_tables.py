"""The tables of a family's moment equations: one for each kind of bond, built once and kept."""

from __future__ import annotations

import io
from dataclasses import astuple
from functools import lru_cache

import numpy as np

from hydro.cache import store
from hydro.cache.sources import source_digest
from hydro.derivation.moment_equations import BondTable, bond_table
from hydro.derivation.moment_terms import Form
from hydro.lattice.families import ABSENT, Family, distinct, family_of, moved
from hydro.lattice.lattice import Lattice, Site

#: Smaller tables are built again in a few hundredths of a second, and not kept on disk.
_WORTH_KEEPING = 50_000


@lru_cache(maxsize=8)
def bond_tables(
    lattice: Lattice, diameters: tuple[int, ...], form: Form, symmetries: tuple[int, ...]
) -> tuple[BondTable, ...]:
    """A table for each direction of a jump, up to its sense.

    Sums that the `symmetries` (indices into the point group) map onto each other are listed once.
    The rates of change are then right only after averaging over those operations.
    """
    arguments = lattice, diameters, form, symmetries
    sources = source_digest(__name__)
    folder = store.cache_folder()
    name = "moments-" + store.digest(repr([sources, astuple(lattice), arguments]).encode())
    if sources and (data := store.read(folder, name)):
        arrays = list(np.load(io.BytesIO(data)).values())
        count = len(BondTable._fields)
        return tuple(BondTable(*arrays[k : k + count]) for k in range(0, len(arrays), count))
    tables = _derive(*arguments)
    if sources and sum(table.products for table in tables) > _WORTH_KEEPING:
        np.savez(buffer := io.BytesIO(), *(array for table in tables for array in table))
        store.write(folder, name, buffer.getvalue())
    return tables


def _derive(
    lattice: Lattice, diameters: tuple[int, ...], form: Form, symmetries: tuple[int, ...]
) -> tuple[BondTable, ...]:
    family = family_of(lattice, diameters)
    bonds = [step for step in lattice.jumps if step in lattice.bonds]
    operations = lattice.point_group[list(symmetries)]
    tables = []
    while bonds:
        step = bonds[0]
        images = np.array(bonds[0]) @ operations
        alike = {*map(tuple, images.tolist()), *map(tuple, (-images).tolist())}.intersection(bonds)
        bonds = [bond for bond in bonds if bond not in alike]
        others, counts = _spectators(family, step, operations)
        tables.append(bond_table(family, step, form, others, counts * len(alike)))
    return tuple(tables)


def _spectators(family: Family, step: Site, operations: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sets B that make a cluster with an end of the bond, the empty one first.

    Of those that the bond's own symmetries make alike, one is given, with their number.
    """
    k = int(family.encode(step))
    found = []
    for column in family.clusters.T:
        present = column != ABSENT
        around = moved(family.clusters[present], -column[present, None])
        found += [around, moved(around, k)]
    sets = np.vstack(found)
    sets = distinct(np.sort(np.where((sets == 0) | (sets == k), ABSENT, sets))[:, :-1])[0]
    images = [sets]
    for operation in operations:
        if abs(image := int(family.encode(np.array(step) @ operation))) == k:
            images.append(np.sort(moved(family.turned(sets, operation), k if image < 0 else 0)))
    labels = distinct(np.vstack(images))[1].reshape(len(images), -1)
    chosen, counts = np.unique(labels.min(axis=0), return_counts=True)
    return sets[chosen[::-1]], counts[::-1]
