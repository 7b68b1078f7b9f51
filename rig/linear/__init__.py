"""Linear models of plants: transfer functions with exact dead time, responses, and their range."""

from rig.linear.model import LinearModel, linearize, linearize_rig
from rig.linear.transfer import FirstOrder, TransferFunction

__all__ = ["FirstOrder", "LinearModel", "TransferFunction", "linearize", "linearize_rig"]
