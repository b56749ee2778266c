"""The numbers by which the classifier decides, each with its reason.

They were tuned together, on the tables of `benchmarks.classification`; run that after a change.
Those by which a feature is found and smoothed are in `features`, `locating` and `smoothing`.

The classifier names the interaction of cells that invade empty space from a source, from the decay
of the correlation C of neighbouring sites. The *peak* and the *tail* are C's positive maximum and
negative minimum, and their heights fall as t^(−ξ/2). The classes are *adhesion* (ξ = 0: C has a
local equilibrium), *contact* (ξ = 1 in the peak: cells travel in pairs) and *exclusion* (ξ = 2). In
a *crossover*, ξ is still on its way from one of these values to another. A *correction to scaling*
is a factor ln t or t/(t + k) on a height.

The *drift* of an exponent is its change from the middle of the times to the last. A *span* is the
last time over the first. Densities are fractions of the source's, and the *foot* of the front is
its leading edge, where the density is low. The *pairing* is ΣC/Σρ ahead of the peak. It is 1/6 on
the triangular lattice if all cells there are in pairs: one bond for two cells, shared among three
directions. Noisy data come from an experiment or from the *automaton*, the stochastic simulation.
"""

from typing import NamedTuple


class ByNoise(NamedTuple):
    """A threshold with one value for data without noise, and another for noisy data."""

    exact: float
    noisy: float


class Range(NamedTuple):
    """The values strictly between `low` and `high`."""

    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low < value < self.high


# The times that are used.

#: Over a shorter span, a drift cannot be told from a slope.
MIN_SPAN = 4.0
#: No crossover stays level over so long a span, so earlier times need not be kept.
GOOD_SPAN = 16.0
#: Times are rounded, so this much of a span counts as all of it.
SPAN_ROUNDING = 0.99
#: A point counts as invaded above this density.
INVADED_DENSITY = 0.02
#: Fewer invaded points cannot show both a peak and a tail.
MIN_INVADED_POINTS = 6
#: At this density near the far end, the sink changes the front of plain exclusion by 1e-6.
FAR_END_DENSITY = 0.01
#: A smaller drift of ξ is not worth the loss of a time.
SETTLED_XI_DRIFT = 0.05
#: The same for the exponent of the front's position.
SETTLED_FRONT_DRIFT = 0.005
#: The top of a peak with no more points above half its height falls between them by chance.
COARSE_PEAK_POINTS = 2

# Any class.

#: How far the front's exponent may be from 1/2. A source misplaced by a site or two explains less.
FRONT_TOLERANCE = 0.08
#: The largest standard error of ξ that tells 0, 1 and 2 apart.
MAX_XI_NOISE = 0.25
#: How far ξ may be from a class's value: about the corrections to scaling left at usual times.
XI_TOLERANCE = 0.15
#: The same about ξ = 2 in noisy data. It is wider, since the automaton's ln t is roughly known.
NOISY_XI_TOLERANCE = 0.25
#: Noise widens a tolerance by this at most, so that the classes stay apart.
MAX_NOISE_ALLOWANCE = 0.35
#: A ξ that drifts by more may be only passing through a class's value.
MAX_DRIFT = 0.25
#: A smaller drift of ξ is within the error with which the features are measured.
NEGLIGIBLE_DRIFT = 0.02
#: A feature below this fraction of the other is ignored.
MINOR_FRACTION = 0.05
#: A peak below this density is at the foot of the front, where pairs of cells matter.
FOOT_DENSITY = 0.2

# Adhesion.

#: A feature that shows a local equilibrium is at least this fraction of the other.
MAJOR_FRACTION = 0.2
#: A feature whose position grows as a lower power of t stays at the source, and does not travel.
MIN_POSITION_EXPONENT = 0.3
#: A peak below this density is where there are no cells, so it is only an offset in C.
EMPTY_DENSITY = 0.02
#: The limit on the uncorrected ξ, and without noise on its drift. No correction explains more.
MAX_UNCORRECTED_XI = 0.3
#: The limit on |ξ| in data without noise, for the same reason.
MAX_EXACT_XI = 0.35
#: At the foot |ξ| must be smaller, because a young peak pauses there before it falls.
MAX_XI_AT_FOOT = 0.1
#: With more pairing, a level peak in noisy data may be that of contact, flattened by smoothing.
MAX_ADHESION_PAIRING = 0.08
#: t/(t + k) is nearly level once t/k is this large.
SATURATION_RATIO = 8

# Contact.

#: The peak's ξ. For the rule gap p = 1, whose every jump must keep a contact, it is 0.7 in the
#: automaton and 1.2 in the equations.
CONTACT_XI = Range(0.5, 1.45)
#: At this pairing, about a third of the cells are in pairs.
MIN_CONTACT_PAIRING = 0.05
#: The least exponent of the pairing in time. Pairs that break up make it lower.
LASTING_PAIRS_EXPONENT = -0.11
#: Below this density, the foot of the front dilutes even the pairs that last.
FAR_FOOT_DENSITY = 0.018
#: So there the exponent of the pairing may be this low.
FAR_FOOT_PAIRS_EXPONENT = -0.18
#: The peak over the tail, once pairs have had time to part. Smoothing lowers it.
PEAK_TO_TAIL = ByNoise(5.5, 4.5)
#: If the drift has a larger standard error, seeing no drift says nothing.
MAX_DRIFT_NOISE = ByNoise(0.01, 0.08)
#: How far the tail's ξ may be from 2 where the exponents are the only evidence.
TAIL_TOLERANCE = 0.1

# Exclusion.

#: Weak adhesion first shows as a ξ that moves away from 2. It counts once it is this far away...
DEPARTURE_FROM_TWO = 0.03
#: ...and drifts further by this much.
DEPARTURE_DRIFT = 0.015
#: A feature that is lost in the noise within a shorter span has not shown its ξ.
MIN_VISIBLE_SPAN = 8
#: Gradients alone change t·C at the front by less than this fraction of the largest t·|C|.
FRONT_CHANGE = 0.005
#: The same around a round source.
RADIAL_FRONT_CHANGE = 0.06
#: Once the pairs have parted, and so the crossover is past, the pairing is below this...
MAX_PARTED_PAIRING = 0.025
#: ...and its exponent in time is below this.
PARTING_PAIRS_EXPONENT = -0.3
#: The peak's ξ may then still be rising to 2 from here. With noise, ln t holds it lower.
PARTED_XI = ByNoise(1.7, 1.3)

# Corrections to scaling.

#: Only a height that does not fall, with a ξ below this, can be levelling off as t/(t + k).
SATURATING_XI = 0.1
#: By how much t/(t + k) must lower χ²: 2σ, since its k is fitted.
SATURATION_GAIN = 4
#: By how much ln t must lower χ²: 1σ, since it has no parameter.
LOGARITHM_GAIN = 1

# Data without noise that hold correlations beyond neighbours, as the cluster closure's do.

#: The relative error of a height, which the cluster closure makes by keeping no further pairs.
CLOSURE_ERROR = 0.01
#: The last ξ of a local equilibrium. t/(t + k) reaches the lower end at t = 2.3 k.
LEVELLING_XI = Range(-0.6, 0.3)
#: How much the slope of t·C against ln t still rises at usual times, over the largest t·|C|.
SLOPE_TOLERANCE = 0.015

# Around a round source.

#: The exponents of a front that a round source has slowed.
SLOWED_FRONT_EXPONENT = Range(0.15, 0.49)
#: The foot of a round front thins out as 1/ln t, which adds up to this to the peak's ξ.
RADIAL_DILUTION = 0.25
#: This much pairing stands in for PEAK_TO_TAIL, since the tail stays deep beside the source.
RADIAL_PAIRING = 0.1

# Growth, and starts that are no invasion.

#: The number of cells rises faster than diffusion's t^(1/2) if its exponent is above this.
GROWING_MASS_EXPONENT = 0.53
#: Above this it rises almost as t, as behind a front of constant speed.
BALLISTIC_MASS_EXPONENT = 0.9
#: In a field that is filled at the start, growth shows as this factor in the number of cells...
GROWTH_IN_NUMBER = 1.2
#: ...together with this factor in the highest density, which a source cannot raise.
GROWTH_IN_DENSITY = 1.1
#: A profile that keeps this fraction of its density far from the source had a filled start...
FLAT_FRACTION = 0.9
#: ...if that density is above this fraction of its highest.
BACKGROUND_FRACTION = 0.05
#: A profile that rises again by this fraction of its highest density has more than one front.
SECOND_FRONT_RISE = 0.2
#: So has one that ends at this fraction of it.
FULL_END_FRACTION = 0.5
