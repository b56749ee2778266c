"""The equations of a family's central moments M_A = ⟨∏ (η − ρ)⟩, as tables of products.

Take a bond from site i to site k, and a set B of other sites. The net rate of jumps from i to k,
times the φ = η − ρ of B, has the mean J_B. It is a sum of weights times moments, of which those
outside the family are dropped. With the current J = J_∅ and F_B = J_B − J M_B, the bond adds

    −F_B                                          to dM/dt of B + i,
    +F_B                                          to dM/dt of B + k,
    (ρ_k − ρ_i) J_B + J (M_{B+k} − M_{B+i})       to dM/dt of B + i + k.

So one sum serves three clusters. Division adds a few terms of its own. Death needs no table.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import astuple
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydro.cache import store
from hydro.cache.sources import source_digest
from hydro.derivation.moment_weights import DIVISION, ONE, SHARE, ZERO, Contact, Weights
from hydro.errors import InputError
from hydro.lattice.families import ABSENT, Family, distinct, family_of, moved
from hydro.lattice.lattice import Lattice, Site, minus, plus
from hydro.model.rule import Rule

#: The most products that may be tried for one bond.
MAX_PRODUCTS = 30_000_000
#: Smaller tables are built again in a few hundredths of a second, and not kept on disk.
_WORTH_KEEPING = 50_000
#: The place that holds M_∅ = 1, and no place at all.
UNITY, NOWHERE = 0, -1


class Dependence(NamedTuple):
    """All that the tables need to know of a rule."""

    on_kept: bool
    on_lost: bool
    divides: bool

    @classmethod
    def of(cls, rule: Rule) -> Dependence:
        on_kept, on_lost = (bool(np.ptp(rule.rates, axis=axis).any()) for axis in (0, 1))
        return cls(on_kept, on_lost, rule.proliferation > 0)


class BondTable(NamedTuple):
    """What the bond from the origin along `step` adds to the rates of change.

    `places` [place, 2] are a cluster and the code of its first site; the single site stands for
    its ρ. `program` computes the weights, and `contrast` is its row of ρ_k − ρ_i. `terms`
    [term, 2] are a weight's row and a place. Each of the `sums` [sum, 5] gives its number of
    terms, the number of symmetric sums that it stands for, and the places that gain −1, +1 and
    ρ_k − ρ_i times its value.
    """

    step: np.ndarray
    places: np.ndarray
    program: np.ndarray
    contrast: np.ndarray
    terms: np.ndarray
    sums: np.ndarray

    @property
    def products(self) -> int:
        """The work at one site."""
        return len(self.terms) + 2 * len(self.program) + 3 * len(self.sums)


@lru_cache(maxsize=8)
def bond_tables(
    lattice: Lattice, diameters: tuple[int, ...], rule: Dependence, symmetries: tuple[int, ...]
) -> tuple[BondTable, ...]:
    """A table for each direction of a jump, up to its sense.

    Sums that the `symmetries` (indices into the point group) map onto each other are listed once.
    The rates of change are then right only after averaging over those operations.
    """
    arguments = lattice, diameters, rule, symmetries
    sources, folder = source_digest(__name__), store.cache_folder()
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
    lattice: Lattice, diameters: tuple[int, ...], rule: Dependence, symmetries: tuple[int, ...]
) -> tuple[BondTable, ...]:
    family = family_of(lattice, diameters)
    bonds = [step for step in lattice.jumps if step in lattice.bonds]
    operations, tables = lattice.point_group[list(symmetries)], []
    while bonds:
        step, images = bonds[0], np.array(bonds[0]) @ operations
        alike = {*map(tuple, images.tolist()), *map(tuple, (-images).tolist())}.intersection(bonds)
        bonds = [bond for bond in bonds if bond not in alike]
        others, counts = _spectators(family, step, operations)
        tables.append(_Writer(family, step, rule, others).table(counts * len(alike)))
    return tuple(tables)


def _spectators(family: Family, step: Site, operations: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sets B that make a cluster with an end of the bond, the empty one first.

    Of those that the bond's own symmetries make alike, one is given, with their number.
    """
    k, found = int(family.encode(step)), []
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


class _Writer:
    """Lists one bond's sums. Until the end, a place is known by a key: see `_place`."""

    def __init__(self, family: Family, step: Site, rule: Dependence, others: np.ndarray) -> None:
        self._family, self._step, self._rule, self._others = family, step, rule, others
        self._k = int(family.encode(step))
        self._weights = Weights(int(np.prod(family.lattice.table_shape)))
        self._loaded: dict[int, int] = {}
        self._rho = self._density(0), self._density(self._k)
        ends = [[ABSENT, ABSENT], [0, ABSENT], [ABSENT, self._k], [0, self._k]]
        #: [4, B]: the places of B, B + i, B + k and B + i + k.
        self._near = np.array(
            [self._place(np.hstack([others, np.tile(end, (len(others), 1))])) for end in ends]
        )

    def _place(self, sets: np.ndarray) -> np.ndarray:
        """UNITY for the empty set, NOWHERE outside the family, and else a positive key."""
        cluster, first = self._family.identify(sets)
        keys = np.where(cluster < 0, NOWHERE, (cluster + 1 << 32) + first + 2**31)
        return np.where(first == ABSENT, UNITY, keys)

    @staticmethod
    def _is_moment(keys: np.ndarray) -> np.ndarray:
        """A single site's central moment is zero."""
        return (keys != NOWHERE) & (keys >> 32 != 1)

    def _load(self, key: int) -> int:
        return self._weights.load(self._loaded.setdefault(key, len(self._loaded)))

    def _density(self, site: int) -> int:
        return self._load(int(self._place(np.array([[site]]))[0]))

    def _jump(self, forward: bool) -> tuple[np.ndarray, np.ndarray]:
        """The terms of ⟨W φ_B⟩ for one sense of the jump, as [term, (B, place)] and weights.

        A weight is given as 4 × the row of T's coefficient + the ends that the moment holds.
        """
        family, lattice, rule = self._family, self._family.lattice, self._rule
        here = lattice.origin if forward else self._step
        jump = self._step if forward else minus(lattice.origin, self._step)
        kept, lost = (sorted(plus(here, s) for s in sites) for sites in lattice.kept_and_lost(jump))
        strides = dict.fromkeys(kept if rule.on_kept else [], lattice.table_shape[1])
        strides |= dict.fromkeys(lost if rule.on_lost else [], 1)
        codes = [int(family.encode(site)) for site in strides]
        contacts = tuple(map(Contact, map(self._density, codes), strides.values()))
        window = np.array([0, self._k, *codes])

        inside = self._others[:, :, None] == window
        factors = inside.any(axis=1) @ (1 << np.arange(len(window)))
        beyond, which = distinct(np.sort(np.where(inside.any(axis=2), ABSENT, self._others)))
        far, subset, places = self._moments(beyond, window)
        counts = np.bincount(far, minlength=len(beyond))
        _refuse_past_limit(family, counts[which].sum())
        B = np.repeat(np.arange(len(which)), counts[which])
        skipped = np.cumsum(counts)[which] - np.cumsum(counts[which])
        term = np.arange(len(B)) + skipped[B]

        patterns, pattern = np.unique(factors[B] << 16 | subset[term], return_inverse=True)
        rate = self._weights.rate
        rows = [4 * rate(contacts, p >> 18, p % 2**16 >> 2) + p % 4 for p in patterns.tolist()]
        return np.column_stack([B, places[term]]), np.array(rows)[pattern]

    def _moments(self, beyond: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each union of a set `beyond` the window and a subset of it, as bits, that is kept."""
        family, present = self._family, beyond != ABSENT
        _refuse_past_limit(family, len(beyond) * 2 ** len(window) // 8)
        apart = np.where(present[..., None], beyond[..., None] - window, 0)
        widths = np.zeros((len(beyond), 1), np.int16)
        for column in family.steps(apart).max(axis=1).T:
            widths = np.hstack([widths, np.maximum(widths, column[:, None])])
        member = np.arange(widths.shape[1])[:, None] >> np.arange(len(window)) & 1 == 1
        limits = np.full(beyond.shape[1] + len(window) + 1, -1, np.int16)
        limits[: len(family.diameters) + 2] = 0, 0, *family.diameters
        sizes = present.sum(axis=1, dtype=np.int8)[:, None] + member.sum(axis=1, dtype=np.int8)
        far, subset = np.nonzero(widths <= limits[sizes])
        subsets = np.sort(np.where(member, window, ABSENT))[:, : len(family.diameters) + 1]
        places = self._place(np.hstack([beyond[far], subsets[subset]]))
        kept = self._is_moment(places)
        return far[kept], subset[kept], places[kept]

    def _net_jumps(self) -> np.ndarray:
        """The terms [term, (B, weight, place)] of J_B, with the two senses merged."""
        weights, (rho_i, rho_k) = self._weights, self._rho
        (there, out), (back, home) = self._jump(True), self._jump(False)
        terms, term = distinct(np.vstack([there, back]))
        senses = np.zeros((len(terms), 2), np.int64)
        senses[term[: len(out)], 0], senses[term[len(out) :], 1] = out, home
        # φ_i φ_k has the coefficient −T in either sense.
        cancels = (senses[:, 0] == senses[:, 1]) & (senses[:, 0] % 4 == 3)
        terms, (pairs, pair) = terms[~cancels], distinct(senses[~cancels])
        forth, reverse = weights.possible(rho_i, rho_k), weights.possible(rho_k, rho_i)
        against = [weights.negative(reverse[ends]) for ends in (0, 2, 1, 3)]
        rows = [
            weights.products(forth[a % 4], a // 4, against[b % 4], b // 4)
            for a, b in pairs.tolist()
        ]
        return np.column_stack([terms[:, 0], np.array(rows)[pair], terms[:, 1]])

    def _divisions(self) -> Iterator[tuple[int, int, int, int]]:
        """The terms (target, moment, weight where B is empty, weight elsewhere) of division.

        Target and moment are given by the ends that they add to B, as bits.
        """
        weights = self._weights
        rate = weights.products(SHARE, DIVISION)
        pair = self._load(int(self._near[3, 0]))
        for mother, daughter in ((1, 2), (2, 1)):
            rho = self._rho[mother - 1]
            possible = [
                weights.products(rate, w) for w in weights.possible(rho, self._rho[daughter - 1])
            ]
            births = weights.products(ONE, possible[0], possible[3], pair)
            for ends, weight in zip((0, mother, daughter, 3), possible, strict=True):
                centred = weights.difference(weight, births) if ends == 0 else weight
                yield daughter, ends, weight, centred
                correction = weights.negative(births) if ends == mother else ZERO
                both = weights.products(weights.difference(ONE, rho), weight, ONE, correction)
                yield 3, ends, both, both

    def table(self, counts: np.ndarray) -> BondTable:
        weights, near, total = self._weights, self._near, len(self._others)
        jumps, current = self._net_jumps(), ZERO
        for _, weight, place in jumps[jumps[:, 0] == 0].tolist():
            moment = ONE if place == UNITY else self._load(place)
            current = weights.products(weight, moment, ONE, current)
        contrast, against = weights.difference(*self._rho[::-1]), weights.negative(current)

        # Sum number `target × total + B` goes to B with these ends; with none, it is F_B.
        small = {(0, 0): (current, against), (3, 1): (against,) * 2, (3, 2): (current,) * 2}
        small[3, 0] = ZERO, weights.products(contrast, current)
        for target, ends, *added in self._divisions() if self._rule.divides else ():
            before = zip(small.get((target, ends), (ZERO, ZERO)), added, strict=True)
            first, other = (weights.products(ONE, a, ONE, b) for a, b in before)
            small[target, ends] = first, other
        parts = [jumps[jumps[:, 0] > 0]]
        for (target, ends), (first, other) in small.items():
            B = np.flatnonzero(self._is_moment(near[ends]) & ((near[target] > 0) | (target == 0)))
            rows = np.where(B == 0, first, other)
            parts.append(np.column_stack([target * total + B, rows, near[ends, B]]))
        terms = np.vstack(parts)
        targets = np.full((4, total, 3), NOWHERE)
        targets[0], targets[1:, :, 1] = near[1:].T, near[1:]

        # Sums of one length follow each other, so that the processor foresees the loops.
        lengths = np.bincount(terms[:, 0], minlength=4 * total)
        terms = terms[np.lexsort((terms[:, 0], lengths[terms[:, 0]]))]
        order = np.argsort(lengths, kind="stable")[(lengths == 0).sum() :]
        targets, loaded = targets.reshape(-1, 3)[order], np.array(list(self._loaded))
        keys = np.unique(np.concatenate([[NOWHERE, UNITY], terms[:, 2], targets.ravel(), loaded]))

        def number(chosen: np.ndarray) -> np.ndarray:
            return np.searchsorted(keys, chosen) - 1

        program = weights.program()
        loads = program[:, 0] < 0
        program[loads, 1] = number(loaded[program[loads, 1]])
        places = np.column_stack([(keys >> 32) - 1, np.where(keys > 0, keys % 2**32 - 2**31, 0)])
        return BondTable(
            np.array(self._step),
            places[1:],
            program,
            np.array(contrast),
            np.column_stack([terms[:, 1], number(terms[:, 2])]).astype(np.int32),
            np.column_stack([lengths[order], counts[order % total], number(targets)]).astype(
                np.int32
            ),
        )


def _refuse_past_limit(family: Family, products: int) -> None:
    if products > MAX_PRODUCTS:
        raise InputError(
            f"With this rule, clusters = {list(family.diameters)} needs more than "
            f'{MAX_PRODUCTS:,} products for each bond. Give smaller diameters, or "auto".'
        )
