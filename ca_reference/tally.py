"""What some replicas add up to: merging such tallies, and turning one into a result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ca_reference.board import Board, make_board
from ca_reference.configurations import configuration_variable
from ca_reference.kernel import attempt_rate
from ca_reference.moments import Sums
from ca_reference.steady import OBSERVABLES, SAMPLES, steady_cautions
from hydro.lattice.grid import FREE, SOURCE
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins
from hydro.model.result import field_variables, make_result

GROUPS = 20
#: `profile_groups` is left out of a result in which it would hold more numbers than this.
MAX_GROUP_VALUES = 20_000_000


@dataclass(eq=False)
class Tally:
    """The sums over the replicas in `ranges`, of an ensemble of `replicas` with this `seed`."""

    seed: int
    replicas: int
    sums: Sums
    ranges: list[range] = field(default_factory=list)
    #: The kept replicas' snapshots [t, byte], by number.
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    attempts: int = 0
    seconds: float = 0.0
    #: For a steady state: the steps waited, whether the pilot settled, and the fixed-point sums
    #: of each observable's change and of its square.
    burn_in: float = 0.0
    settled: bool = True
    drift: np.ndarray = field(default_factory=lambda: np.zeros((2, OBSERVABLES), np.int64))

    @property
    def unit(self) -> float:
        """The fixed-point unit: as small as the whole ensemble's sums allow."""
        return 2.0 ** (self.replicas.bit_length() - 58)


def empty_tally(problem: Problem, board: Board, seed: int) -> Tally:
    times, sites = len(problem.output_times), board.grid.kind.size
    bins = len(profile_bins(problem.geometry, board.grid)[1])
    groups = GROUPS * (problem.replicas >= GROUPS and times * GROUPS * 4 * bins <= MAX_GROUP_VALUES)
    shapes = [(times, 7, sites), (times, 4, sites), (times, 4, bins), (times, groups, 4, bins), 2]
    return Tally(seed, problem.replicas, Sums(*(np.zeros(shape, np.int64) for shape in shapes)))  # type: ignore[call-overload]


def merge(tallies: Iterable[Tally]) -> Tally:
    """The sum of tallies of one problem, the same in any order. They are left unchanged."""
    total, *others = tallies
    for other in others:
        if any(
            getattr(other, key) != getattr(total, key) for key in ("seed", "replicas", "burn_in")
        ):
            raise ValueError("These tallies belong to different ensembles.")
        ranges: list[range] = []
        for part in sorted(total.ranges + other.ranges, key=lambda part: part.start):
            if ranges and part.start < ranges[-1].stop:
                raise ValueError(f"Replica {part.start} is in two of the tallies.")
            joins = bool(ranges) and part.start == ranges[-1].stop
            ranges.append(range(ranges.pop().start, part.stop) if joins else part)
        total = replace(
            total,
            sums=Sums(*map(np.add, total.sums, other.sums)),
            ranges=ranges,
            kept=total.kept | other.kept,
            attempts=total.attempts + other.attempts,
            seconds=total.seconds + other.seconds,
            drift=total.drift + other.drift,
        )
    return total


def _means(board: Board, counts: np.ndarray, replicas: int, w: int) -> np.ndarray:
    """ρ and the unbiased C of `moments`, as [t, 4, site]."""
    kind, beside = board.grid.kind.ravel(), board.grid.neighbours()
    fields = np.zeros((len(counts), 4, len(kind)))
    fields[:, 0] = counts[:, 0] / (replicas * w) + (kind == SOURCE)
    for d in range(3):
        one = np.flatnonzero((kind == FREE) & (beside[:, d] >= 0) & (kind[beside[:, d]] == FREE))
        if replicas == 1:
            fields[:, 1 + d, one] = np.nan
            continue
        crossed = 1.0 * counts[:, 0, one] * counts[:, 0, beside[one, d]] - counts[:, 4 + d, one]
        pairs = counts[:, 1 + d, one] / (replicas * w)
        fields[:, 1 + d, one] = pairs - crossed / (float(replicas) * (replicas - 1) * w * w)
    return fields


def _errors(scatter: np.ndarray, tally: Tally) -> np.ndarray:
    replicas, blocks = map(int, tally.sums.size)
    errors = np.sqrt(scatter * (tally.unit / max(replicas - blocks, 1) / replicas))
    if replicas < 3:
        errors[:, replicas - 1 :] = np.nan
    return errors


def finish(problem: Problem, tally: Tally) -> xr.Dataset:
    """The result. It is marked as partial unless the tally has every replica."""
    problem, board, sums = replace(problem, seed=tally.seed), make_board(problem), tally.sums
    grid, replicas = board.grid, int(sums.size[0])
    rate, samples = attempt_rate(problem.rule, problem.scheme), SAMPLES if problem.steady else 1
    statistics = {
        "scheme": problem.scheme,
        "replicas": replicas,
        "seed": tally.seed,
        "time_step": None if problem.scheme == "clock" else 1 / rate,
        "samples": samples,
        "attempts": tally.attempts,
        "seconds": tally.seconds,
    }
    cautions = list(board.cautions)
    if problem.steady:
        waited = statistics["burn_in"] = tally.burn_in / rate
        drift = tally.drift * tally.unit
        cautions += steady_cautions(problem, waited, tally.settled, drift, replicas)
    if replicas < problem.replicas:
        cautions.append(f"Only {replicas:,} of the {problem.replicas:,} replicas were finished.")
    if replicas < 3:
        cautions.append(
            "Too few replicas for every estimate: C and the error of ρ need 2, and the error of "
            "C needs 3. What cannot be estimated is NaN."
        )
    shape = (-1, 4, *grid.kind.shape)
    fields = _means(board, sums.counts, replicas, board.width * samples).reshape(shape)
    result = make_result(problem, "ca", grid, fields, statistics, cautions)
    errors = np.where(grid.kind == FREE, _errors(sums.scatter, tally).reshape(shape), 0.0)
    result = result.assign(field_variables(errors, grid, "_err"))
    result["profile_err"] = (("t", "field", "bin"), _errors(sums.profile_scatter, tally))
    if replicas < problem.replicas:
        result.attrs["status"] = "partial"
    elif sums.groups.size:
        members = -((np.arange(GROUPS) - replicas) // GROUPS)
        groups = sums.groups * (tally.unit / members[:, None, None])
        result["profile_groups"] = (("t", "group", "field", "bin"), groups)
    if tally.kept:
        result["configuration"] = configuration_variable(board, tally.kept)
    return result
