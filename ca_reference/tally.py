"""What some replicas add up to: merging such tallies, and turning one into a result.

A *replica* is one random run of the automaton. Replicas may run together as the *lanes* of a
*word*, and are then correlated. They are added to a tally in *blocks*. All their sums are integers,
so the order of merging plays no part: a real number is held in *fixed point*, as a whole multiple
of `Tally.unit`.

The *fields* are the density ρ and the correlation C of neighbours in each direction, of all cells
and of each species. A *profile* is their mean over each *bin*, a column of sites or an annulus.
Errors come from the *scatter*, the squared deviations of jackknife pseudo-values from their block's
mean (`ca_reference.moments`, `ca_reference.sliced.jackknife`). For a steady state, a small *pilot*
ensemble has chosen how long to wait, and `drift` tests afterwards whether a few observables were
still changing (`ca_reference.steady`).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ca_reference.blocks import GROUPS
from ca_reference.circumference import circumference_warnings
from ca_reference.configurations import configuration_variable
from ca_reference.domain import Domain, make_domain
from ca_reference.moments import Sums
from ca_reference.pairs import Pairs, PairSums, empty_pair_sums, find_pairs, pair_means
from ca_reference.steady import SAMPLES, extinction_warnings, steady_warnings
from ca_reference.tables import CONTINUOUS_SCHEMES, attempt_rate
from ca_reference.terms import field_terms, free_bonds
from hydro.lattice.fields import species_fields
from hydro.lattice.grid import FREE, Grid
from hydro.model.pair_correlation import with_pair_correlation
from hydro.model.problem import Problem
from hydro.model.profiles import profile_bins
from hydro.model.recording import field_variables, make_result

#: `profile_groups` is left out of a result in which it would hold more numbers than this.
MAX_GROUP_VALUES = 20_000_000
#: The bits of a fixed-point sum that values of order one may fill. The rest are for larger ones.
_SUM_BITS = 58
#: The jackknife error of C needs so many replicas. C itself and the error of ρ need one fewer.
_FEWEST_REPLICAS = 3


@dataclass(eq=False)
class Tally:
    """The sums over the replicas in `ranges`, of an ensemble of `replicas` with this `seed`."""

    seed: int
    replicas: int
    sums: Sums
    #: How many replicas of the whole ensemble each of the GROUPS has.
    group_sizes: np.ndarray
    #: The most replicas in a word.
    lanes: int
    #: For a steady state: the fixed-point sums of each observable's change and of its square.
    #: Until the first are added, a column of zeros stands for any number of observables.
    drift: np.ndarray = field(default_factory=lambda: np.zeros((2, 1), np.int64))
    ranges: list[range] = field(default_factory=list)
    #: The kept replicas' snapshots [t, byte] or [t, species, byte], by number.
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    attempts: int = 0
    seconds: float = 0.0
    #: For a steady state: the steps waited, and whether the pilot settled.
    burn_in: float = 0.0
    settled: bool = True
    #: Only for a problem with a `pair_distance`.
    pairs: PairSums | None = None
    #: The replicas that are not the first of their word, and the ordered pairs of different
    #: replicas that share a word.
    extra_lanes: int = 0
    related_pairs: int = 0

    @property
    def unit(self) -> float:
        """The fixed-point unit: as small as the whole ensemble's sums allow.

        A word whose lanes are all alike adds the square of their number to the scatter.
        """
        return 2.0 ** ((self.replicas * self.lanes).bit_length() - _SUM_BITS)

    @property
    def finished(self) -> int:
        """How many replicas the sums hold."""
        return int(self.sums.size[0])

    @property
    def words(self) -> int:
        """How many independent words those replicas make. One that ran alone counts as a word."""
        return self.finished - self.extra_lanes

    def add_changes(self, changes: np.ndarray) -> None:
        """Add how much the observables [replica or word, observable] drifted while sampled."""
        in_fixed_point = np.rint(np.stack([changes, changes**2]) / self.unit).astype(np.int64)
        self.drift = self.drift + in_fixed_point.sum(axis=1)

    def emptied(self) -> Tally:
        """A tally of the same ensemble that holds no replica."""
        sums = Sums(*map(np.zeros_like, self.sums))
        pairs = PairSums(*map(np.zeros_like, self.pairs)) if self.pairs else None
        ensemble = self.seed, self.replicas, sums, self.group_sizes, self.lanes
        return Tally(*ensemble, burn_in=self.burn_in, pairs=pairs)

    def absorb(self, other: Tally) -> None:
        """Add another tally to this one. That takes a single step, which Ctrl-C cannot split."""
        vars(self).update(vars(_sum(self, other)))


def empty_tally(
    problem: Problem,
    domain: Domain,
    pairs: Pairs | None,
    seed: int,
    group_sizes: np.ndarray,
    lanes: int,
) -> Tally:
    times = len(problem.output_times)
    sites = domain.grid.kind.size
    bins = len(profile_bins(problem.geometry, domain.grid)[1])
    terms = field_terms(domain.grid)
    fields = len(terms.bond)
    grouped = problem.replicas >= GROUPS and times * GROUPS * fields * bins <= MAX_GROUP_VALUES
    sums = Sums(
        # A sum for each field, and a second one for each correlation, which `_means` explains.
        counts=np.zeros((times, fields + len(terms.correlations), sites), np.int64),
        scatter=np.zeros((times, fields, sites), np.int64),
        profile_scatter=np.zeros((times, fields, bins), np.int64),
        groups=np.zeros((times, GROUPS if grouped else 0, fields, bins), np.int64),
        size=np.zeros(2, np.int64),
    )
    pair_sums = empty_pair_sums(problem, domain, pairs) if pairs else None
    return Tally(seed, problem.replicas, sums, group_sizes, lanes, pairs=pair_sums)


def merge(tallies: Iterable[Tally]) -> Tally:
    """The sum of tallies of one problem, the same in any order. They are left unchanged."""
    total, *others = tallies
    for other in others:
        total = _sum(total, other)
    return total


def _sum(one: Tally, other: Tally) -> Tally:
    if (one.seed, one.replicas, one.burn_in) != (other.seed, other.replicas, other.burn_in):
        raise ValueError("These tallies belong to different ensembles.")
    pairs = None
    if one.pairs and other.pairs:
        pairs = PairSums(*map(np.add, one.pairs, other.pairs))
    return replace(
        one,
        sums=Sums(*map(np.add, one.sums, other.sums)),
        pairs=pairs,
        ranges=_joined(one.ranges + other.ranges),
        kept=one.kept | other.kept,
        attempts=one.attempts + other.attempts,
        seconds=one.seconds + other.seconds,
        drift=one.drift + other.drift,
        extra_lanes=one.extra_lanes + other.extra_lanes,
        related_pairs=one.related_pairs + other.related_pairs,
    )


def _joined(ranges: list[range]) -> list[range]:
    """The ranges in order, with those that touch made one. None may overlap."""
    joined: list[range] = []
    for part in sorted(ranges, key=lambda part: part.start):
        if not joined or part.start > joined[-1].stop:
            joined.append(part)
        elif part.start == joined[-1].stop:
            joined[-1] = range(joined[-1].start, part.stop)
        else:
            raise ValueError(f"Replica {part.start} is in two of the tallies.")
    return joined


def finish(problem: Problem, tally: Tally) -> xr.Dataset:
    """The result. It is marked as partial unless the tally has every replica."""
    domain = make_domain(problem)
    problem = replace(problem, seed=tally.seed)
    statistics = _statistics(problem, tally)
    w = domain.width * statistics["samples"]
    fields = _means(domain, tally, w)
    warnings = _warnings(problem, domain, tally, statistics)
    result = make_result(problem, "ca", domain.grid, fields, statistics, warnings)
    result = _with_errors(result, problem, domain, tally)
    if tally.finished < problem.replicas:
        result.attrs["status"] = "partial"
    elif tally.sums.groups.size:
        groups = tally.sums.groups * (tally.unit / tally.group_sizes[:, None, None])
        result["profile_groups"] = (("t", "group", "field", "bin"), groups)
    if pairs := tally.pairs:
        values = pair_means(find_pairs(problem, domain), pairs, w, tally.related_pairs)
        errors = _standard_errors(pairs.scatter, pairs.size, tally.unit)
        errors[np.isnan(values) | (tally.finished < _FEWEST_REPLICAS)] = np.nan
        result = with_pair_correlation(result, problem, domain.grid, values)
        result = with_pair_correlation(result, problem, domain.grid, errors, "_err")
    if tally.kept:
        result["configuration"] = configuration_variable(domain, tally.kept)
    return result


def _statistics(problem: Problem, tally: Tally) -> dict[str, Any]:
    rate = attempt_rate(problem.model, problem.scheme)
    statistics = {
        "scheme": problem.scheme,
        "replicas": tally.finished,
        "seed": tally.seed,
        "time_step": None if problem.scheme in CONTINUOUS_SCHEMES else 1 / rate,
        "samples": SAMPLES if problem.steady else 1,
        "attempts": tally.attempts,
        "seconds": tally.seconds,
    }
    if problem.scheme == "sliced":
        statistics["words"] = tally.words
    if problem.steady:
        statistics["burn_in"] = tally.burn_in / rate
    return statistics


def _warnings(
    problem: Problem, domain: Domain, tally: Tally, statistics: dict[str, Any]
) -> list[str]:
    finished = tally.finished
    warnings = [*domain.warnings, *circumference_warnings(problem, domain)]
    if problem.steady:
        drift = tally.drift * tally.unit
        warnings += steady_warnings(
            problem, statistics["burn_in"], tally.settled, drift, tally.words
        )
        warnings += extinction_warnings(problem, domain, bool(tally.sums.counts.any()))
    if finished < problem.replicas:
        warnings.append(f"Only {finished:,} of the {problem.replicas:,} replicas were finished.")
    if finished < _FEWEST_REPLICAS:
        warnings.append(
            "Too few replicas for every estimate: C and the error of ρ need 2, and the error of "
            "C needs 3. What cannot be estimated is NaN."
        )
    return warnings


def _means(domain: Domain, tally: Tally, w: int) -> np.ndarray:
    """Each species' ρ and unbiased C, as [t, field, *grid].

    A site of the result stands for w samples, such as the sites around a cylinder. In one replica,
    or one word of them, a and b count the cells at a bond's two ends over those, and P the samples
    that have both. The sums run over all R replicas. The product of the mean densities is estimated
    from pairs of independent replicas alone, which is what makes C unbiased.
    """
    grid = domain.grid
    terms = field_terms(grid)
    R = tally.finished
    independent_pairs = float(R * (R - 1) - tally.related_pairs)
    sums, sum_ab = np.split(tally.sums.counts, [len(terms.bond)], axis=1)
    fields = sums / (R * w)
    bonds = free_bonds(grid)
    for number, correlation in enumerate(terms.correlations):
        one, other = bonds[terms.bond[correlation]]
        if not independent_pairs:
            fields[:, correlation, one] = np.nan
            continue
        own_density, partner_density = terms.ends(correlation)
        sum_a = sums[:, own_density, one].astype(float)
        across_replicas = sum_a * sums[:, partner_density, other] - sum_ab[:, number, one]
        fields[:, correlation, one] -= across_replicas / (independent_pairs * w * w)
    # With several species, the fields of all cells together come first, and follow from the others.
    of_species = fields[:, -len(species_fields(grid.lattice, grid.species)) :]
    of_species = of_species.reshape(len(fields), -1, *grid.kind.shape)
    of_species[:, : len(grid.species)] += grid.fixed_densities
    return of_species


def _with_errors(result: xr.Dataset, problem: Problem, domain: Domain, tally: Tally) -> xr.Dataset:
    """Add the standard errors of each site's fields, and of the profile's."""
    grid = domain.grid
    errors = _field_errors(tally.sums.scatter, tally, grid)
    errors = errors.reshape(*errors.shape[:2], *grid.kind.shape)
    result = result.assign(field_variables(np.where(grid.kind == FREE, errors, 0.0), grid, "_err"))
    result["profile_err"] = (
        ("t", "field", "bin"),
        _field_errors(tally.sums.profile_scatter, tally, grid),
    )
    # These tell the order of the fields and bins, should a user change it.
    bin_x = profile_bins(problem.geometry, grid)[1]
    return result.assign_coords(
        field=np.arange(errors.shape[1]), bin_x=("bin", bin_x, {"units": "lattice steps"})
    )


def _field_errors(scatter: np.ndarray, tally: Tally, grid: Grid) -> np.ndarray:
    """From `scatter` [t, field, place], with NaN where there are too few replicas to tell."""
    errors = _standard_errors(scatter, tally.sums.size, tally.unit)
    if tally.finished < _FEWEST_REPLICAS:
        errors[:, field_terms(grid).correlations] = np.nan
    if tally.finished < _FEWEST_REPLICAS - 1:
        errors[:] = np.nan
    return errors


def _standard_errors(scatter: np.ndarray, size: np.ndarray, unit: float) -> np.ndarray:
    """`size` holds the replicas, and the degrees of freedom that the `scatter` has lost."""
    replicas, lost = map(int, size)
    return np.sqrt(scatter * (unit / max(replicas - lost, 1) / replicas))
