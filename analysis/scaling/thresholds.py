"""The numbers by which the classifier decides, each with its reason.

They were tuned together, on the tables of `benchmarks.classification`; run that after a change.
Densities are fractions of the source's, and a span is the last time over the first. How features
are found and smoothed is set in `features`.
"""

from typing import NamedTuple


class ByNoise(NamedTuple):
    exact: float
    noisy: float


# The times that are used.
MIN_SPAN = 4.0  # over less, a drift cannot be told from a slope
GOOD_SPAN = 16.0  # no crossover stays level for so long, so more need not be kept
ROUNDED = 0.99  # times are rounded, so this much of a span counts as all of it
INVADED, MIN_INVADED = 0.02, 6  # fewer points above this density cannot show peak and tail
FELT = 0.01  # at this ρ near the far end, the sink changes exclusion's front by 1e-6
XI_SETTLED, FRONT_SETTLED = 0.05, 0.005  # smaller drifts are not worth the loss of a time
COARSE = 2  # a peak with no more points above half its height falls between them by chance

# Any exponent.
FRONT_TOLERANCE = 0.08  # of 1/2; more than a source misplaced by a site or two explains
XI_NOISE = 0.25  # the largest standard error that tells 0, 1 and 2 apart
XI_TOLERANCE = 0.15  # about the corrections to scaling that are left at usual times
NOISY_TWO = 0.25  # wider about ξ = 2, where the automaton's ln t is only roughly known
MAX_SLACK = 0.35  # noise widens a tolerance by this at most, so that classes stay apart
PASSING = 0.25  # a ξ that drifts by more may be only passing through a class's value
STEADY = 0.02  # a drift below this is the features' own error
MINOR = 0.05  # a feature below this fraction of the other has no say
FOOT = 0.2  # a peak below this density is at the foot of the front, where pairs matter

# Adhesion.
MAJOR = 0.2  # an equilibrium is at least this fraction of the other feature
TRAVELS = 0.3  # a feature whose x grows with a smaller exponent is held by the source
NO_CELLS = 0.02  # a peak below this density is an offset in C
LEVEL, EXACT_LEVEL = 0.3, 0.35  # uncorrected ξ and drift, and |ξ|: no correction explains more
LASTING = 0.1  # |ξ| at the foot must be smaller: a young peak pauses there before it falls
FEW_PAIRS = 0.08  # with more pairing, a level peak in noise may be contact's, smoothed
SATURATED = 8  # t/(t + k) is nearly level once t is this many times k

# Contact. Pairing is ΣC/Σρ ahead of the peak, which is 1/6 if all cells are in pairs.
CONTACT_XI = 0.5, 1.45  # the peak of gap p = 1 has 0.7 in the automaton and 1.2 in the equations
PAIRED = 0.05  # about a third of the cells are in pairs
PAIRS_LAST = -0.11  # the exponent of pairing; pairs that break up make it lower
FAR_FOOT, PAIRS_LAST_THERE = 0.018, -0.18  # so far out, the front's foot dilutes lasting pairs
LEAD = ByNoise(5.5, 4.5)  # peak over tail, once pairs have had time to part; smoothing lowers it
DRIFT_KNOWN = ByNoise(0.01, 0.08)  # with a larger error, seeing no drift says nothing
TAIL_TOLERANCE = 0.1  # of 2, where the exponents are the only evidence

# Exclusion.
LEAVING, LEAVING_DRIFT = 0.03, 0.015  # weak adhesion first shows as a ξ that moves away from 2
SEEN_SPAN = 8  # a feature that noise hides sooner than this has not shown its ξ
FRONT_CHANGE, RADIAL_FRONT_CHANGE = 0.005, 0.06  # of t·C: more than gradients alone give
UNPAIRED, PAIRS_PART = 0.025, -0.3  # pairing and its exponent, once the crossover is past
UNPAIRED_XI = ByNoise(1.7, 1.3)  # then the peak may still be rising to 2; ln t holds it lower

# Corrections to scaling, in noisy data.
SATURATING_XI = 0.1  # only a height that does not fall can be levelling off
SATURATION_GAIN, LOGARITHM_GAIN = 4, 1  # in χ²: 2σ for the fitted k, 1σ for the fixed ln t

# Distant correlations without noise.
CLOSURE_ERROR = 0.01  # of a height: what the cluster closure loses by keeping no further pairs
LEVELLING = -0.6, 0.3  # the last ξ of an equilibrium; t/(t + k) reaches the first at t = 2.3 k
BEND = 0.015  # of the largest t·|C|: how much its slope against ln t still rises at usual times

# What is no plain invasion.
RADIAL_FRONT = 0.15, 0.49  # the exponents of a front that a round source has slowed
RADIAL_DILUTION = 0.25  # a round front's foot thins out as 1/ln t, which adds up to this to ξ
RADIAL_PAIRED = 0.1  # the pairing that stands in for LEAD, since the tail stays deep at the source
GROWING_MASS, BALLISTIC_MASS = 0.53, 0.9  # exponents of the number of cells; diffusion gives 1/2
MORE_CELLS, HIGHER_TOP = 1.2, 1.1  # in a filled field; a source cannot raise the highest density
FLAT, BACKGROUND = 0.9, 0.05  # a profile that stays so level above this density has a filled start
RISE, FULL_END = 0.2, 0.5  # a profile that rises, or ends, so high has more than one front
