"""Black-box identification: low-order models from a record of inputs and an output."""

from rig.analysis.identification.fitting import MODELS, identify
from rig.analysis.identification.results import Fit, Pair

__all__ = ["MODELS", "Fit", "Pair", "identify"]
