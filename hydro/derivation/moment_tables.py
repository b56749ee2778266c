"""The tables of a family's moment equations: one for each kind of bond, built once and kept.

The cluster closure keeps the moments of a *family* of clusters, which is given by the largest
`diameters` of its pairs, its triplets and so on. A *table* lists what the jumps and divisions along
one bond add to those moments' rates of change, as sums of *products* of a weight and a moment. A
`Form` tells which jumps and divisions the rule has, without the values of their rates.

A table has a few sums for each set B of other sites that makes a cluster with one end of the bond
or both. This module lists those sets, and `moment_equations` writes their sums. Each site is coded
as one integer, 0 for the origin, and codes add as the sites do. A set is a row of codes, filled up
with ABSENT, which sorts last.
"""

from __future__ import annotations

import io
from dataclasses import astuple, fields
from functools import lru_cache
from typing import Any

import numpy as np

from hydro.cache import store
from hydro.cache.sources import source_digest
from hydro.codegen.program import Program
from hydro.derivation.moment_equations import BondTable, bond_table
from hydro.derivation.moment_form import Form
from hydro.lattice.families import ABSENT, Family, distinct, family_of, moved
from hydro.lattice.lattice import Lattice, Site

#: Tables of fewer products are built again in a few hundredths of a second, and not kept on disk.
_WORTH_KEEPING = 50_000


@lru_cache(maxsize=8)
def bond_tables(
    lattice: Lattice, diameters: tuple[int, ...], form: Form, symmetries: tuple[int, ...]
) -> tuple[BondTable, ...]:
    """A table for each direction of a jump, up to its sense.

    Sums that the `symmetries` (indices into the point group) map onto each other are listed once.
    The rates of change are then right only after averaging over those operations.
    """
    # A digest of the source code is in the key, so that a change to the derivation never reads old
    # tables. Without one, nothing is kept on disk.
    sources = source_digest(__name__)
    folder = store.cache_folder()
    key = repr([sources, astuple(lattice), diameters, form, symmetries])
    name = "moments-" + store.digest(key.encode())
    if sources and (data := store.read(folder, name)):
        return _from_bytes(data)
    tables = _derive(lattice, diameters, form, symmetries)
    if sources and sum(table.products for table in tables) > _WORTH_KEEPING:
        store.write(folder, name, _to_bytes(tables))
    return tables


def _derive(
    lattice: Lattice, diameters: tuple[int, ...], form: Form, symmetries: tuple[int, ...]
) -> tuple[BondTable, ...]:
    family = family_of(lattice, diameters)
    operations = lattice.point_group[list(symmetries)]
    # `lattice.bonds` has one sense of each direction. A table serves all that the symmetries map
    # its own onto.
    remaining = [step for step in lattice.jumps if step in lattice.bonds]
    tables = []
    while remaining:
        step = remaining[0]
        images = np.array(step) @ operations
        in_either_sense = np.vstack([images, -images]).tolist()
        alike = [bond for bond in remaining if list(bond) in in_either_sense]
        remaining = [bond for bond in remaining if bond not in alike]
        sets, counts = _up_to_symmetry(family, step, _sets_beside(family, step), operations)
        tables.append(bond_table(family, step, form, sets, counts * len(alike)))
    return tuple(tables)


def _sets_beside(family: Family, step: Site) -> np.ndarray:
    """The sets B [set, site] that make a cluster with one end of the bond or both, in order."""
    second_end = int(family.encode(step))
    # Lay each cluster with each of its sites on each end, and then take the ends away.
    laid = []
    for site in family.clusters.T:
        present = site != ABSENT
        on_first_end = moved(family.clusters[present], -site[present, None])
        laid += [on_first_end, moved(on_first_end, second_end)]
    sets = np.vstack(laid)
    sets[(sets == 0) | (sets == second_end)] = ABSENT
    # Every set has lost a site, so its last column is ABSENT.
    different, _ = distinct(np.sort(sets)[:, :-1])
    return different


def _up_to_symmetry(
    family: Family, step: Site, sets: np.ndarray, operations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One of each class of sets that the bond's own symmetries make alike, and the class's size.

    They come in reverse order, which puts the empty set, all ABSENT, first.
    """
    second_end = int(family.encode(step))
    images = [sets]
    for operation in operations[1:]:  # the first is the identity
        turned_end = int(family.encode(np.array(step) @ operation))
        if turned_end == second_end:
            images.append(np.sort(family.turned(sets, operation)))
        elif turned_end == -second_end:  # it reverses the bond, which is moved back into place
            images.append(np.sort(moved(family.turned(sets, operation), second_end)))
    if len(images) == 1:
        return sets[::-1], np.ones(len(sets), np.int64)
    # The images are among the sets, which are in order. So each image's label is a set's number.
    _, labels = distinct(np.vstack(images))
    first_of_class = labels.reshape(len(images), -1).min(axis=0)
    chosen, counts = np.unique(first_of_class, return_counts=True)
    return sets[chosen[::-1]], counts[::-1]


_PROGRAM_FIELDS = [field.name for field in fields(Program)]
_OTHER_FIELDS = [name for name in BondTable._fields if name != "program"]


def _to_bytes(tables: tuple[BondTable, ...]) -> bytes:
    """The tables' arrays in numpy's format, one after another."""
    buffer = io.BytesIO()
    for table in tables:
        for name in _PROGRAM_FIELDS:
            np.save(buffer, getattr(table.program, name))
        for name in _OTHER_FIELDS:
            np.save(buffer, getattr(table, name))
    return buffer.getvalue()


def _from_bytes(data: bytes) -> tuple[BondTable, ...]:
    buffer = io.BytesIO(data)

    def next_value() -> Any:
        array = np.load(buffer)
        return array if array.ndim else array.item()

    tables = []
    while buffer.tell() < len(data):
        program = Program(**{name: next_value() for name in _PROGRAM_FIELDS})
        others = {name: next_value() for name in _OTHER_FIELDS}
        tables.append(BondTable(program=program, **others))
    return tuple(tables)
