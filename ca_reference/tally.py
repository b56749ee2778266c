"""What some replicas add up to: merging such tallies, and turning one into a result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ca_reference.circumference import circumference_warnings
from ca_reference.configurations import configuration_variable
from ca_reference.domain import Domain, make_domain
from ca_reference.kernel import attempt_rate
from ca_reference.moments import Sums
from ca_reference.pairs import PairSums, empty_pair_sums, find_pairs, pair_means
from ca_reference.steady import SAMPLES, steady_warnings
from hydro.lattice.grid import FREE, SOURCE
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins
from hydro.model.recording import field_variables, make_result

GROUPS = 20
#: `profile_groups` is left out of a result in which it would hold more numbers than this.
MAX_GROUP_VALUES = 20_000_000


@dataclass(eq=False)
class Tally:
    """The sums over the replicas in `ranges`, of an ensemble of `replicas` with this `seed`."""

    seed: int
    replicas: int
    sums: Sums
    #: For a steady state: the fixed-point sums of each observable's change and of its square.
    drift: np.ndarray
    ranges: list[range] = field(default_factory=list)
    #: The kept replicas' snapshots [t, byte], by number.
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    attempts: int = 0
    seconds: float = 0.0
    #: For a steady state: the steps waited, and whether the pilot settled.
    burn_in: float = 0.0
    settled: bool = True
    #: Only for a problem with a `pair_distance`.
    pairs: PairSums | None = None

    @property
    def unit(self) -> float:
        """The fixed-point unit: as small as the whole ensemble's sums allow."""
        return 2.0 ** (self.replicas.bit_length() - 58)


def empty_tally(problem: Problem, domain: Domain, seed: int) -> Tally:
    times = len(problem.output_times)
    sites = domain.grid.kind.size
    bins = len(profile_bins(problem.geometry, domain.grid)[1])
    fields = len(problem.lattice.field_names)
    grouped = problem.replicas >= GROUPS and times * GROUPS * fields * bins <= MAX_GROUP_VALUES
    sums = Sums(
        counts=np.zeros((times, 2 * fields - 1, sites), np.int64),
        scatter=np.zeros((times, fields, sites), np.int64),
        profile_scatter=np.zeros((times, fields, bins), np.int64),
        groups=np.zeros((times, GROUPS if grouped else 0, fields, bins), np.int64),
        size=np.zeros(2, np.int64),
    )
    drift = np.zeros((2, 2 + 2 * problem.lattice.dimension), np.int64)
    pairs = empty_pair_sums(problem, domain) if problem.pair_distance else None
    return Tally(seed, problem.replicas, sums, drift, pairs=pairs)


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
            pairs=total.pairs and other.pairs and PairSums(*map(np.add, total.pairs, other.pairs)),
            ranges=ranges,
            kept=total.kept | other.kept,
            attempts=total.attempts + other.attempts,
            seconds=total.seconds + other.seconds,
            drift=total.drift + other.drift,
        )
    return total


def _means(domain: Domain, counts: np.ndarray, replicas: int, w: int) -> np.ndarray:
    """ρ and the unbiased C of `moments`, as [t, field, site]."""
    kind = domain.grid.kind.ravel()
    beside = domain.grid.neighbours()
    bonds = domain.ahead.shape[1]
    fields = np.zeros((len(counts), 1 + bonds, len(kind)))
    fields[:, 0] = counts[:, 0] / (replicas * w) + (kind == SOURCE)
    for d in range(bonds):
        one = np.flatnonzero((kind == FREE) & (beside[:, d] >= 0) & (kind[beside[:, d]] == FREE))
        if replicas == 1:
            fields[:, 1 + d, one] = np.nan
            continue
        crossed = (
            1.0 * counts[:, 0, one] * counts[:, 0, beside[one, d]] - counts[:, 1 + bonds + d, one]
        )
        pairs = counts[:, 1 + d, one] / (replicas * w)
        fields[:, 1 + d, one] = pairs - crossed / (float(replicas) * (replicas - 1) * w * w)
    return fields


def _errors(scatter: np.ndarray, size: np.ndarray, unit: float) -> np.ndarray:
    replicas, blocks = map(int, size)
    return np.sqrt(scatter * (unit / max(replicas - blocks, 1) / replicas))


def _field_errors(scatter: np.ndarray, tally: Tally) -> np.ndarray:
    errors = _errors(scatter, tally.sums.size, tally.unit)
    replicas = int(tally.sums.size[0])
    if replicas < 3:
        errors[:, replicas - 1 :] = np.nan
    return errors


def finish(problem: Problem, tally: Tally) -> xr.Dataset:
    """The result. It is marked as partial unless the tally has every replica."""
    problem, domain, sums = replace(problem, seed=tally.seed), make_domain(problem), tally.sums
    grid = domain.grid
    replicas = int(sums.size[0])
    rate = attempt_rate(problem.rule, problem.scheme)
    samples = SAMPLES if problem.steady else 1
    statistics = {
        "scheme": problem.scheme,
        "replicas": replicas,
        "seed": tally.seed,
        "time_step": None if problem.scheme == "clock" else 1 / rate,
        "samples": samples,
        "attempts": tally.attempts,
        "seconds": tally.seconds,
    }
    warnings = [*domain.warnings, *circumference_warnings(problem, domain)]
    if problem.steady:
        waited = statistics["burn_in"] = tally.burn_in / rate
        drift = tally.drift * tally.unit
        warnings += steady_warnings(problem, waited, tally.settled, drift, replicas)
    if replicas < problem.replicas:
        warnings.append(f"Only {replicas:,} of the {problem.replicas:,} replicas were finished.")
    if replicas < 3:
        warnings.append(
            "Too few replicas for every estimate: C and the error of ρ need 2, and the error of "
            "C needs 3. What cannot be estimated is NaN."
        )
    shape = (len(sums.counts), -1, *grid.kind.shape)
    fields = _means(domain, sums.counts, replicas, domain.width * samples).reshape(shape)
    result = make_result(problem, "ca", grid, fields, statistics, warnings)
    errors = np.where(grid.kind == FREE, _field_errors(sums.scatter, tally).reshape(shape), 0.0)
    result = result.assign(field_variables(errors, grid, "_err"))
    result["profile_err"] = (("t", "field", "bin"), _field_errors(sums.profile_scatter, tally))
    # These tell the order of the fields and bins, should a user change it.
    bin_x = profile_bins(problem.geometry, grid)[1]
    result = result.assign_coords(
        field=np.arange(fields.shape[1]), bin_x=("bin", bin_x, {"units": "lattice steps"})
    )
    if replicas < problem.replicas:
        result.attrs["status"] = "partial"
    elif sums.groups.size:
        members = -((np.arange(GROUPS) - replicas) // GROUPS)
        groups = sums.groups * (tally.unit / members[:, None, None])
        result["profile_groups"] = (("t", "group", "field", "bin"), groups)
    if pairs := tally.pairs:
        values = pair_means(find_pairs(problem, domain), pairs, domain.width * samples)
        errors = _errors(pairs.scatter, pairs.size, tally.unit)
        errors[np.isnan(values) | (replicas < 3)] = np.nan
        result = with_pair_correlation(result, problem, grid, values)
        result = with_pair_correlation(result, problem, grid, errors, "_err")
    if tally.kept:
        result["configuration"] = configuration_variable(domain, tally.kept)
    return result
