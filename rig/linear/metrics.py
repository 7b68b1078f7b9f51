"""The figures that are read off a step response."""

from dataclasses import dataclass

import numpy as np

from rig.arrays import Array

_BAND = 0.02
_LEAST_OVERSHOOT = 1e-5


@dataclass(frozen=True)
class StepMetrics:
    """Times count from the step. A figure that the response does not have is None."""

    change: float
    rise_time: float | None  # from 10 to 90 %
    settling_time: float | None  # to within 2 %
    overshoot: float  # as a share of the change
    peak_time: float | None
    decay_ratio: float | None
    period: float | None


def step_metrics(time: Array, deviation: Array, change: float) -> StepMetrics:
    """For a curve without noise, which starts at 0 and ends at `change`."""
    share = deviation / change
    early, late = (_first_time(time, share, level) for level in (0.1, 0.9))
    outside = np.flatnonzero(abs(share - 1) > _BAND)
    settled = _first_time(time, -abs(share - 1), -_BAND, outside[-1] if outside.size else 0)
    peaks = _peaks(time, share - 1)
    twice = len(peaks) > 1
    highest = max(peaks, key=lambda peak: peak[1], default=(None, 0.0))
    return StepMetrics(
        change=change,
        rise_time=None if early is None or late is None else late - early,
        settling_time=settled,
        overshoot=highest[1],
        peak_time=highest[0],
        decay_ratio=peaks[1][1] / peaks[0][1] if twice else None,
        period=peaks[1][0] - peaks[0][0] if twice else None,
    )


def _first_time(time: Array, values: Array, level: float, after: int = 0) -> float | None:
    reached = after + np.flatnonzero(values[after:] >= level)
    if not reached.size:
        return None
    rows = [max(reached[0] - 1, 0), reached[0]]
    return float(np.interp(level, values[rows], time[rows]))


def _peaks(time: Array, excess: Array) -> list[tuple[float, float]]:
    """Each top above the final value, by a parabola through its three rows."""
    before, here, after = excess[:-2], excess[1:-1], excess[2:]
    peaks = []
    for row in np.flatnonzero((here > before) & (here >= after) & (here > _LEAST_OVERSHOOT))[:50]:
        parabola = np.polyfit(time[row : row + 3] - time[row + 1], excess[row : row + 3], 2)
        shift = -parabola[1] / (2 * parabola[0])
        peaks.append((float(time[row + 1] + shift), float(np.polyval(parabola, shift))))
    return peaks
