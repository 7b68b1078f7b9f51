"""Which simple form stands for a transfer function, and with what numbers."""

from collections.abc import Sequence

import numpy as np

from rig.analysis.identification import identify
from rig.linear import TransferFunction

_OSCILLATING = 0.9
_POLES = {"integrator": 1, "fopdt": 1, "sopdt": 2}


def form_of(transfers: Sequence[TransferFunction | None]) -> str:
    """One form for all the paths to an output. None stands for a closed loop, which may ring."""
    known = [transfer for transfer in transfers if transfer is not None]
    if any(transfer.gain is None for transfer in known):
        return "integrator"
    rings = any((transfer.zeta or 1) < _OSCILLATING for transfer in known)
    return "sopdt" if rings or not known else "fopdt"


def is_exactly(transfer: TransferFunction | None, form: str) -> bool:
    if transfer is None:
        return False
    same_poles = len(transfer.poles) == _POLES[form] and not len(transfer.zeros)
    return not transfer.coefficient or (
        same_poles and (transfer.gain is None) == (form == "integrator")
    )


def reduce(
    transfer: TransferFunction | None, form: str
) -> tuple[float | None, float | None, float, float | None]:
    """Gain, time constant, dead time and damping: exact, or else fitted to a step response."""
    if transfer is None:
        return None, None, 0.0, None
    if is_exactly(transfer, form) or not transfer.stable:
        lags = np.array(transfer.time_constants[: _POLES[form]] if form != "integrator" else [])
        tau = float(lags.prod() ** (1 / len(lags))) if len(lags) else None
        return transfer.coefficient, tau, transfer.delay, transfer.zeta if form == "sopdt" else None
    time = np.linspace(0, 0.7 * transfer.horizon, 300)
    (pair,) = identify(time, transfer.step(time), [np.ones(len(time))], form, [0.0]).pairs
    tau, zeta = (found.value if found else None for found in (pair.tau, pair.zeta))
    return pair.gain.value, tau, pair.delay.value, zeta
