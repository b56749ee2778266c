"""Self-similarity of an invasion: its exponents, and the class of interaction that they show."""

from analysis.scaling.classification import Scaling, classify
from analysis.scaling.collapsing import Collapse, collapse
from analysis.scaling.exponents import Exponent, height_exponent, power_law, velocity_exponent
from analysis.scaling.features import track
from analysis.scaling.prediction import Prediction, predict

__all__ = [
    "Collapse",
    "Exponent",
    "Prediction",
    "Scaling",
    "classify",
    "collapse",
    "height_exponent",
    "power_law",
    "predict",
    "track",
    "velocity_exponent",
]
