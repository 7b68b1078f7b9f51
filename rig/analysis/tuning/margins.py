"""How far a loop is from instability, with the dead time as it is and not an approximation."""

import math
from dataclasses import dataclass

import numpy as np

from rig.analysis.tuning.rules import Gains, Ultimate
from rig.arrays import Array
from rig.linear import TransferFunction


@dataclass(frozen=True)
class Margins:
    """A margin that nothing limits is infinite. An unstable loop has none: they are NaN."""

    stable: bool
    gain: float  # the factor by which kp may grow
    phase: float  # degrees
    delay: float  # seconds of further dead time
    ms: float  # the peak of the sensitivity 1/|1 + L|
    crossover: float  # rad/s


def margins(process: TransferFunction, gains: Gains, filter: float = math.inf) -> Margins:
    """The derivative is filtered with a time constant of td/filter."""
    kp, ti, td = gains
    omega = _frequencies(process, 1 / ti, 1 / (td or ti))
    s = 1j * omega
    loop = (
        kp * (1 + 1 / (ti * s) + td * s / (1 + td / filter * s)) * process.frequency_response(omega)
    )
    size = np.log(abs(loop))
    crossovers = _crossings(omega, size)
    crossover = float(crossovers[0]) if crossovers.size else math.nan

    # Nyquist's criterion: how far 1 + L must turn, from the lowest frequency to the highest.
    angle = np.unwrap(np.angle(1 + loop))
    needed = math.pi * ((process.poles.real > 0).sum() + (1 + (process.poles == 0).sum()) / 2)
    if abs(angle[-1] - angle[0] - needed) > 0.75 * math.pi or (process.delay and size[-1] >= 0):
        return Margins(False, math.nan, math.nan, math.nan, math.nan, crossover)

    phase = np.unwrap(np.angle(loop))
    leads = (np.interp(crossovers, omega, phase) + math.pi) % math.tau
    sizes = np.exp(np.interp(_crossings(omega, np.cos(phase / 2)), omega, size))
    largest = sizes[sizes < 1].max(initial=0)
    return Margins(
        stable=True,
        gain=float(1 / largest) if largest else math.inf,
        phase=math.degrees(leads.min(initial=math.inf)),
        delay=float((leads / crossovers).min(initial=math.inf)),
        ms=max(float(1 / abs(1 + loop).min()), 1.0),
        crossover=crossover,
    )


def ultimate(process: TransferFunction) -> Ultimate | None:
    """None for a process whose phase never reaches −180°."""
    omega = _frequencies(process)
    sign = math.copysign(1.0, process.coefficient)
    found = _crossings(omega, process.phase(omega) + (180 if sign > 0 else 360))
    if not found.size:
        return None
    return Ultimate(
        sign / float(abs(process.frequency_response(found[0]))), math.tau / float(found[0])
    )


def _frequencies(process: TransferFunction, *more: float) -> Array:
    corners = [*abs(process.poles), *abs(process.zeros), *more]
    corners = [corner for corner in (*corners, process.delay and 1 / process.delay) if corner] or [
        1
    ]
    lowest, highest = 1e-5 * min(corners), 1e5 * max(corners)
    if not process.delay:
        return np.geomspace(lowest, highest, 8000)
    # Evenly spaced too, so that no turn of the dead time's spiral is stepped over.
    spiral = np.linspace(1, 200, 8000) / process.delay
    return np.union1d(np.geomspace(lowest, spiral[-1], 8000), spiral)


def _crossings(omega: Array, values: Array) -> Array:
    rows = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    share = values[rows] / (values[rows] - values[rows + 1])
    return np.asarray(omega[rows] + share * (omega[rows + 1] - omega[rows]))
