"""Self-similarity of an invasion: its exponents, and the class of interaction that they show."""

from analysis.scaling.classification import Scaling, classify
from analysis.scaling.exponents import Exponent, height_exponent, power_law, velocity_exponent
from analysis.scaling.features import track

__all__ = [
    "Exponent",
    "Scaling",
    "classify",
    "height_exponent",
    "power_law",
    "track",
    "velocity_exponent",
]
