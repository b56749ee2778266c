"""What the paper says of single profiles: agreement, the sink, the wave's shape, the dish."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from math import hypot

import numpy as np
import pandas as pd

import hydro
from analysis.paper import readings
from analysis.paper.problems import FEW_REPLICAS, INVASIONS, LENGTHS
from analysis.paper.readings import at_time, before_sink, density_at, features, mean_C, six_bonds
from analysis.paper.runs import Run, Runs, Uncertain, estimate
from analysis.paper.verdicts import Accepted, Claim, about
from hydro.derivation.lattice_equations import lattice_equation
from hydro.derivation.polynomial import for_rule

AGREEMENT, SINK = "Agreement between the descriptions", "The steady state beside the sink"
WAVE, DISH = "The shape of the correlation wave", "The radial geometry"
_POSITIVE, _NEGATIVE = Accepted("positive", low=0), Accepted("negative", high=0)
Check = Callable[..., Claim]


def _check(
    runs: Runs, topic: str, quantity: str, accepted: Accepted, statistic: Callable, *names: str
) -> Claim:
    """A claim about a statistic of the named runs. The first gives the rule and the engine."""
    first = runs[names[0]]
    found = estimate(statistic, *(runs[name] for name in names))
    engine = first.result.attrs["engine"]
    return Claim(topic, readings.rule_name(first), quantity, engine, accepted, *found)


def _distance(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The largest difference in ρ at the first table's last time."""
    rows = at_time(one, one["t"].max())
    return np.abs(rows["rho"] - density_at(other, one["t"].max(), rows["x"])).max()


def _peak(table: pd.DataFrame, t: float, field: str = "C0") -> float:
    return features(at_time(six_bonds(table), t), field)["peak"].iloc[0]


def _agreement(check: Check) -> Iterator[Claim]:
    yield check(
        "Error in ρ at t = 80, pair closure over mean field",
        Accepted("pair is closer", high=1),
        lambda pair, mean_field, ca: _distance(pair, ca) / _distance(mean_field, ca),
        *(f"adhesion_q0.4-{name}" for name in ("ode", "mean-field-ode", "ca")),
    )
    for engine, other, name, accepted in [
        ("ode", "ca", "the automaton", Accepted("good agreement", high=0.02)),
        ("pde", "ode", "the lattice", Accepted("accurate", high=0.005)),
    ]:
        for figure, (_, _, t, _) in INVASIONS.items():
            quantity = f"Largest difference in ρ from {name}, t = {t}"
            yield check(quantity, accepted, _distance, f"{figure}-{engine}", f"{figure}-{other}")
    same = Accepted("none", high=0.005)
    around = ("gap_p1-around-10-ca", "gap_p1-around-40-ca")
    yield check("Largest change in ρ, circumference 10 to 40, t = 112", same, _distance, *around)
    yield check(
        "Peak of C∥, circumference 10 over 40, t = 112",
        Accepted("1", 0.95, 1.05),
        lambda narrow, wide: _peak(narrow, 112) / _peak(wide, 112),
        *around,
    )


def _sink(check: Check, runs: Runs) -> Iterator[Claim]:
    def rise(table: pd.DataFrame, length: int) -> float:
        return before_sink(table, length, 1) - before_sink(table, length, 2)

    for rule, length, engine, accepted in [
        ("gap_p1", 36, "ca", _POSITIVE),
        ("gap_p1", 36, "ode", _NEGATIVE),
        ("gap_p1", 4608, "ode", _POSITIVE),
        ("linear_contact", 4608, "ode", _POSITIVE),
        ("gap_p0.99", 36, "ca", _NEGATIVE),
        ("gap_p0.99", 4608, "ode", _NEGATIVE),
    ]:
        name = f"{rule}-steady-{length}-{engine}"
        quantity = f"ρ(L−1) − ρ(L−2), L = {length}"
        yield check(quantity, accepted, partial(rise, length=length), name)
    for spacing, name in [(1, "gap_p1-steady-1152-fine-pde"), (2, "gap_p1-steady-1152-pde")]:
        quantity = f"Largest rise of ρ from node to node, L = 1152, spacing {spacing}"
        yield check(quantity, _NEGATIVE, lambda table: table["rho"].diff().max(), name)
    small = "gap_p1-steady-36-ca"
    yield check("C∥(L−1), L = 36", _NEGATIVE, lambda table: table["C0"].iloc[-1], small)
    # Of the two bonds that the last row averages, the one into the sink has C = 0.
    yield check("C⊥(L−2), L = 36", _NEGATIVE, lambda table: 2 * table["C1"].iloc[-1], small)
    for back, accepted in [(1, about("about −1/3", -1 / 3)), (2, about("about −1/2", -1 / 2))]:
        lengths = LENGTHS["ode"][-4:]
        tables = [runs[f"gap_p1-steady-{length}-ode"].table for length in lengths]
        heights = np.log(list(map(partial(before_sink, back=back), tables, lengths)))
        slopes = np.diff(heights) / np.diff(np.log(lengths))
        quantity = f"Exponent of ρ(L−{back}), L = {lengths[0]} to {lengths[-1]}"
        found = slopes.mean(), np.ptp(slopes) / 2
        yield Claim(SINK, "gap 1", quantity, "ode", accepted, *found)


def _pair_diffusivity() -> Uncertain:
    """The decay rate over k² of a long wave in C where ρ = 0, from the derived equations."""
    rule = hydro.linear(0, 1, 0)

    def decay(k: float) -> float:
        symbol = np.zeros((3, 3), dtype=complex)
        for row in range(3):
            equation = lattice_equation("pair", 1 + row)
            for ((field, *site), *more), c in for_rule(equation, rule).items():
                if field and not more:
                    symbol[row, field - 1] += c * np.exp(1j * k * rule.lattice.position(site)[0])
        return -np.linalg.eigvals(symbol).real.max() / k**2

    return Uncertain(decay(0.005), abs(decay(0.005) - decay(0.01)))


def _density_at_peak(run: Run, t: float) -> Uncertain:
    """A broad peak's position can jump with the noise, which the jackknife alone would miss."""
    found = estimate(lambda table: features(at_time(table, t))["peak_rho"].iloc[0], run)
    x, error = features(at_time(run.table, t))[["peak_x", "peak_x_err"]].iloc[0]
    spread = np.ptp(density_at(run.table, t, [x - error, x + error])) / 2
    return Uncertain(found.value, np.maximum(found.error, spread))


def _wave(check: Check, runs: Runs) -> Iterator[Claim]:
    def at_crossing(table: pd.DataFrame) -> float:
        return density_at(table, 225, [readings.upward_crossing(at_time(table, 225))])[0]

    quantity = "ρ where C∥ turns positive, t = 225"
    yield check(quantity, about("about 1/3", 1 / 3), at_crossing, "gap_p1-ca")
    for engine in ("ode", "ca"):
        gap = f"gap_p1-{engine}"
        adhesion = f"adhesion_q0.2-{engine}"
        half = about("almost 1/2", 1 / 2)
        rho = _density_at_peak(runs[adhesion], 900)
        yield Claim(WAVE, "adhesion 0.2", "ρ at the peak, t = 900", engine, half, *rho)
        yield check(
            "Peak over that of gap 1, t = 450",
            Accepted("much stronger", low=2),
            lambda one, other: _peak(one, 450) / _peak(other, 450),
            adhesion,
            gap,
        )
    yield check(
        "Least C∥ over the largest, t = 80",
        Accepted("no negative tail", low=-0.05),
        lambda table: table["C0"].min() / table["C0"].max(),
        "adhesion_q0.4-ca",
    )
    yield check(
        "Mean C in a closed box at ρ = 1/2",
        Accepted("0", -5e-4, 5e-4),
        lambda table: six_bonds(table)["C"].mean(),
        "gap_p0.9-closed-ca",
    )
    exact = Accepted("1", 0.99, 1.01)
    found = [24 * number for number in _pair_diffusivity()]
    yield Claim(WAVE, "linear 0, 1, 0", "24 × diffusivity of C where ρ = 0", "ode", exact, *found)


def _dish(check: Check, runs: Runs) -> Iterator[Claim]:
    for engine in ("ode", "ca"):
        yield check(
            "Peak of C, radial over cylinder, t = 450",
            Accepted("amplified", low=1),
            lambda radial, cylinder: _peak(radial, 450, "C") / _peak(cylinder, 450, "C"),
            f"radial-{engine}",
            f"gap_p1-{engine}",
        )

    def clarity(t: float) -> Uncertain:
        """The highest C over the standard error that the few replicas have there."""
        many, few = (mean_C(runs[name], t) for name in ("radial-ca", "radial-few-ca"))
        top = many["C"].idxmax()
        ratio = many["C"][top] / few["C_err"][top]
        # A standard error from n groups is itself uncertain by 1/√(2n − 2).
        own = (2 * len(runs["radial-few-ca"].variants) - 2) ** -0.5
        return Uncertain(ratio, abs(ratio) * hypot(own, many["C_err"][top] / many["C"][top]))

    early = clarity(112)
    late = clarity(450)
    quantity = f"Peak over its standard error with {FEW_REPLICAS:,} replicas, t = 450"
    yield Claim(DISH, "gap 1", quantity, "ca", Accepted("visible", low=5), *late)
    ratio = early.value / late.value
    error = abs(ratio) * hypot(early.error / early.value, late.error / late.value)
    quantity = "Relative error of the peak, t = 450 over t = 112"
    yield Claim(DISH, "gap 1", quantity, "ca", Accepted("decreases", high=1), ratio, error)


def profile_claims(runs: Runs) -> list[Claim]:
    return [
        *_wave(partial(_check, runs, WAVE), runs),
        *_sink(partial(_check, runs, SINK), runs),
        *_agreement(partial(_check, runs, AGREEMENT)),
        *_dish(partial(_check, runs, DISH), runs),
    ]
