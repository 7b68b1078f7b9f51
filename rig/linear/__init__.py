"""Linear models of plants: transfer functions with exact dead time, responses, and their range.

`rig.linear.derivation` is left to be imported by itself, because it brings in SymPy.
"""

from rig.linear.linear_range import Validity, validity
from rig.linear.model import LinearModel, linearize, linearize_rig
from rig.linear.responses import Response, response
from rig.linear.transfer import FirstOrder, TransferFunction

__all__ = [
    "FirstOrder",
    "LinearModel",
    "Response",
    "TransferFunction",
    "Validity",
    "linearize",
    "linearize_rig",
    "response",
    "validity",
]
