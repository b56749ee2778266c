"""What the paper says of single profiles, under four topics.

The paper is that of Ascolani, Badoual and Deroulers (arXiv:1210.2492), on cells that invade a
lattice from a source. The topics are the shape of the wave in the correlation C of neighbouring
sites, the steady state beside the sink, the agreement between the engines, and the radial geometry,
in which the source is round. The other topics are on a *cylinder*, a strip that is periodic across,
with the source in column 0 and the sink in column L. C∥, the column C0 of a table, is the
correlation of bonds parallel to the front, and C⊥ (C1) that of the oblique ones.

A run's name begins with its rule, such as "gap_p1", and ends in its *engine*: "ca" for the
stochastic automaton, "ode" for the equations on the lattice, or "pde" for their continuum limit.
The automaton follows the master equation, unless "order" names the paper's own update scheme.
A run's `table` has a row for each time and position. `estimate` evaluates a statistic of such
tables, and takes its uncertainty from the runs' `variants`: the jackknife's samples, or a less
accurate solution. The paper gives no tolerances, so each `Accepted` range is our reading of its
words.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import hypot

import numpy as np
import pandas as pd

import hydro
from analysis.paper.problems import FEW_REPLICAS, INVASIONS, LENGTHS
from analysis.paper.readings import (
    at_time,
    before_sink,
    density_at,
    features,
    highest_mean_C,
    mean_C_at,
    rule_name,
    upward_crossing,
    with_mean_C,
)
from analysis.paper.runs import Run, Runs, Uncertain, estimate
from analysis.paper.verdicts import Accepted, Claim, about
from hydro.derivation.lattice_equations import rate_of_change
from hydro.derivation.polynomial import for_model

# The topics.
WAVE = "The shape of the correlation wave"
SINK = "The steady state beside the sink"
AGREEMENT = "Agreement between the descriptions"
RADIAL = "The radial geometry"

_POSITIVE = Accepted("positive", low=0)
_NEGATIVE = Accepted("negative", high=0)
#: In radians per lattice step: so long a wave that it decays as k².
_LONG_WAVE = 0.005


@dataclass(frozen=True)
class _Topic:
    """Makes the claims of one topic from the runs."""

    title: str
    runs: Runs

    def claim(
        self, quantity: str, accepted: Accepted, statistic: Callable[..., float], of: Sequence[str]
    ) -> Claim:
        """A claim about a `statistic`, which takes the profile table of each run named in `of`.

        The first of those runs gives the rule and the engine.
        """
        runs = [self.runs[name] for name in of]
        found = estimate(statistic, *runs)
        engine = runs[0].result.attrs["engine"]
        return Claim(self.title, rule_name(runs[0]), quantity, engine, accepted, *found)


def profile_claims(runs: Runs) -> list[Claim]:
    """All the claims about profiles, topic by topic."""
    return [
        *_wave_claims(runs),
        *_sink_claims(runs),
        *_agreement_claims(runs),
        *_radial_claims(runs),
    ]


def _peak_ratio(one: pd.DataFrame, other: pd.DataFrame, t: float) -> float:
    """The height of the peak of C∥ in one table, over that in the other."""

    def peak(table: pd.DataFrame) -> float:
        return features(at_time(table, t))["peak"].iloc[0]

    return peak(one) / peak(other)


# The shape of the wave.


def _wave_claims(runs: Runs) -> Iterator[Claim]:
    topic = _Topic(WAVE, runs)
    yield topic.claim(
        "ρ where C∥ turns positive, t = 225",
        about("about 1/3", 1 / 3),
        partial(_density_at_crossing, t=225),
        of=["gap_p1-ca"],
    )
    for engine in ("ode", "ca"):
        adhesion = f"adhesion_q0.2-{engine}"
        half = about("almost 1/2", 1 / 2)
        rho = _density_at_peak(runs[adhesion], 900)
        yield Claim(WAVE, "adhesion 0.2", "ρ at the peak, t = 900", engine, half, *rho)
        yield topic.claim(
            "Peak over that of gap 1, t = 450",
            Accepted("much stronger", low=2),
            partial(_peak_ratio, t=450),
            of=[adhesion, f"gap_p1-{engine}"],
        )
    yield topic.claim(
        "Least C∥ over the largest, t = 80",
        Accepted("no negative tail", low=-0.05),
        lambda table: table["C0"].min() / table["C0"].max(),
        of=["adhesion_q0.4-ca"],
    )
    yield topic.claim(
        "Mean C in a closed box at ρ = 1/2",
        Accepted("0", -5e-4, 5e-4),
        lambda table: with_mean_C(table)["C"].mean(),
        of=["gap_p0.9-closed-ca"],
    )
    # The paper gives 1/24. The uncertainty is the change for a wave half as long.
    diffusivity = _pair_diffusivity(_LONG_WAVE)
    error = abs(diffusivity - _pair_diffusivity(2 * _LONG_WAVE))
    quantity = "24 × diffusivity of C where ρ = 0"
    one = Accepted("1", 0.99, 1.01)
    yield Claim(WAVE, "linear 0, 1, 0", quantity, "ode", one, 24 * diffusivity, 24 * error)


def _density_at_crossing(table: pd.DataFrame, t: float) -> float:
    x = upward_crossing(at_time(table, t))
    return float(density_at(table, t, x))


def _density_at_peak(run: Run, t: float) -> Uncertain:
    """ρ at the peak of C∥.

    A broad peak's position can jump with the noise, which the jackknife alone would miss. So the
    uncertainty is at least the change of ρ over the error of that position.
    """
    found = estimate(lambda table: features(at_time(table, t))["peak_rho"].iloc[0], run)
    row = features(at_time(run.table, t)).iloc[0]
    either_side = [row["peak_x"] - row["peak_x_err"], row["peak_x"] + row["peak_x_err"]]
    from_position = np.ptp(density_at(run.table, t, either_side)) / 2
    return Uncertain(found.value, np.maximum(found.error, from_position))


def _pair_diffusivity(k: float) -> float:
    """The decay rate over k² of a wave C ∝ exp(ikx) where ρ = 0, if cells move only in contact.

    There the lattice equations are linear in C. For such a wave they become ∂tC^l = Σ M[l, m] C^m,
    and the slowest decay is the eigenvalue of M with the largest real part.
    """
    model = hydro.linear(0, 1, 0).model
    directions = len(model.lattice.bonds)
    M = np.zeros((directions, directions), dtype=complex)
    for direction in range(directions):
        # The equation is a polynomial in the fields, which are numbered ρ, C⁰, C¹, ... `for_model`
        # gives it as {factors: number}, where each factor is (field, *site).
        equation = rate_of_change(model.mechanism, "pair", 1 + direction)
        for factors, coefficient in for_model(equation, model).items():
            field, *site = factors[0]
            is_linear_in_C = len(factors) == 1 and field > 0
            if is_linear_in_C:
                x = model.lattice.position(site)[0]
                M[direction, field - 1] += coefficient * np.exp(1j * k * x)
    return -np.linalg.eigvals(M).real.max() / k**2


# The steady state beside the sink.


def _sink_claims(runs: Runs) -> Iterator[Claim]:
    topic = _Topic(SINK, runs)
    for rule, length, engine, sign in [
        ("gap_p1", 36, "ca", _POSITIVE),
        ("gap_p1", 36, "ode", _NEGATIVE),
        ("gap_p1", 4608, "ode", _POSITIVE),
        ("linear_contact", 4608, "ode", _POSITIVE),
        ("gap_p0.99", 4608, "ode", _NEGATIVE),
        ("gap_p0.99", 36, "ca", _NEGATIVE),
    ]:
        yield topic.claim(
            f"ρ(L−1) − ρ(L−2), L = {length}",
            sign,
            partial(_rise_before_sink, length=length),
            of=[f"{rule}-steady-{length}-{engine}"],
        )
    # The last of those rises is so near zero that the scheme may decide its sign.
    yield topic.claim(
        "ρ(L−1) − ρ(L−2), L = 36, under the paper's scheme",
        _NEGATIVE,
        partial(_rise_before_sink, length=36),
        of=["gap_p0.99-steady-36-order-ca"],
    )
    for spacing, name in [(1, "gap_p1-steady-1152-fine-pde"), (2, "gap_p1-steady-1152-pde")]:
        yield topic.claim(
            f"Largest rise of ρ from node to node, L = 1152, spacing {spacing}",
            _NEGATIVE,
            lambda table: table["rho"].diff().max(),
            of=[name],
        )
    short = ["gap_p1-steady-36-ca"]
    yield topic.claim("C∥(L−1), L = 36", _NEGATIVE, lambda table: table["C0"].iloc[-1], short)
    # The last row, for column L − 1, is the mean of the bond from column L − 2 and the bond into
    # the sink. The second has C = 0, so the first is twice that mean.
    yield topic.claim("C⊥(L−2), L = 36", _NEGATIVE, lambda table: 2 * table["C1"].iloc[-1], short)
    yield _exponent_in_length(runs, back=1, accepted=about("about −1/3", -1 / 3))
    yield _exponent_in_length(runs, back=2, accepted=about("about −1/2", -1 / 2))


def _rise_before_sink(table: pd.DataFrame, length: int) -> float:
    return before_sink(table, length, back=1) - before_sink(table, length, back=2)


def _exponent_in_length(runs: Runs, back: int, accepted: Accepted) -> Claim:
    """The power of L with which ρ(L − back) falls, over the four longest cylinders.

    It is the mean of the slopes from each length to the next, uncertain by half of their range.
    """
    lengths = LENGTHS["ode"][-4:]
    densities = [
        before_sink(runs[f"gap_p1-steady-{length}-ode"].table, length, back) for length in lengths
    ]
    slopes = np.diff(np.log(densities)) / np.diff(np.log(lengths))
    quantity = f"Exponent of ρ(L−{back}), L = {lengths[0]} to {lengths[-1]}"
    return Claim(SINK, "gap 1", quantity, "ode", accepted, slopes.mean(), np.ptp(slopes) / 2)


# Agreement between the engines.


def _agreement_claims(runs: Runs) -> Iterator[Claim]:
    topic = _Topic(AGREEMENT, runs)
    yield topic.claim(
        "Error in ρ at t = 80, pair closure over mean field",
        Accepted("pair is closer", high=1),
        lambda pair, mean_field, ca: _distance(pair, ca) / _distance(mean_field, ca),
        of=["adhesion_q0.4-ode", "adhesion_q0.4-mean-field-ode", "adhesion_q0.4-ca"],
    )
    # The paper compared its equations with its own scheme, which is not the master equation.
    for ending, simulation in [("ca", "the automaton"), ("order-ca", "the paper's scheme")]:
        for name, setting in INVASIONS.items():
            yield topic.claim(
                f"Largest difference in ρ from {simulation}, t = {setting.last_time}",
                Accepted("good agreement", high=0.02),
                _distance,
                of=[f"{name}-ode", f"{name}-{ending}"],
            )
    for name, setting in INVASIONS.items():
        yield topic.claim(
            f"Largest difference in ρ from the lattice, t = {setting.last_time}",
            Accepted("accurate", high=0.005),
            _distance,
            of=[f"{name}-pde", f"{name}-ode"],
        )
    narrow_and_wide = ["gap_p1-around-10-ca", "gap_p1-around-40-ca"]
    yield topic.claim(
        "Largest change in ρ, circumference 10 to 40, t = 112",
        Accepted("none", high=0.005),
        _distance,
        of=narrow_and_wide,
    )
    yield topic.claim(
        "Peak of C∥, circumference 10 over 40, t = 112",
        Accepted("1", 0.95, 1.05),
        partial(_peak_ratio, t=112),
        of=narrow_and_wide,
    )


def _distance(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The largest difference in ρ at the first table's last time."""
    t = one["t"].max()
    rows = at_time(one, t)
    return np.abs(rows["rho"] - density_at(other, t, rows["x"])).max()


# The radial geometry.


def _radial_claims(runs: Runs) -> Iterator[Claim]:
    topic = _Topic(RADIAL, runs)
    for engine in ("ode", "ca"):
        yield topic.claim(
            "Peak of C, radial over cylinder, t = 450",
            Accepted("amplified", low=1),
            lambda radial, cylinder: highest_mean_C(radial, 450) / highest_mean_C(cylinder, 450),
            of=[f"radial-{engine}", f"gap_p1-{engine}"],
        )
    early = _signal_to_noise(runs, 112)
    late = _signal_to_noise(runs, 450)
    quantity = f"Peak over its standard error with {FEW_REPLICAS:,} replicas, t = 450"
    yield Claim(RADIAL, "gap 1", quantity, "ca", Accepted("visible", low=5), *late)

    ratio = early.value / late.value  # a relative error is the inverse of the signal to noise
    error = abs(ratio) * hypot(early.error / early.value, late.error / late.value)
    quantity = "Relative error of the peak, t = 450 over t = 112"
    yield Claim(RADIAL, "gap 1", quantity, "ca", Accepted("decreases", high=1), ratio, error)


def _signal_to_noise(runs: Runs, t: float) -> Uncertain:
    """The highest C, from many replicas, over the standard error that the few have there."""
    many = mean_C_at(runs["radial-ca"], t)
    few = mean_C_at(runs["radial-few-ca"], t)
    top = many["C"].idxmax()
    ratio = many["C"][top] / few["C_err"][top]
    # The relative errors of the two. That of a standard error from n groups is 1/√(2n − 2).
    groups = len(runs["radial-few-ca"].variants)
    of_noise = (2 * groups - 2) ** -0.5
    of_signal = many["C_err"][top] / many["C"][top]
    return Uncertain(ratio, abs(ratio) * hypot(of_noise, of_signal))
