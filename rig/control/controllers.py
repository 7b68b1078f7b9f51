"""What a loop asks of its controller, and the two controllers that have no dynamics."""

from collections.abc import Mapping
from typing import NamedTuple


class Sample(NamedTuple):
    setpoint: float
    measurement: float
    # Seconds since the last sample that this controller saw; 0 for its first.
    elapsed: float
    # What the drive really did meanwhile, after ranges, interlocks and failed writes.
    applied: float
    # The last good value of every channel.
    channels: Mapping[str, float]


class Controller:
    """The manual controller, which leaves the output where it is, and the base of all others."""

    # One name for each of `terms`; they become the loop's columns in the log.
    term_names: tuple[str, ...] = ()
    terms: tuple[float, ...] = ()

    def start(self, sample: Sample, *, bumpless: bool) -> None:
        """Take over. `update` follows at once, with the same sample."""

    def update(self, sample: Sample) -> float:
        return sample.applied


class OnOff(Controller):
    def __init__(self, off: float, on: float, hysteresis: float, reverse: bool = False) -> None:
        self._off, self._on = off, on
        self._half_band = hysteresis / 2
        self._sign = -1.0 if reverse else 1.0
        self._is_on = False

    def start(self, sample: Sample, *, bumpless: bool) -> None:
        self._is_on = abs(sample.applied - self._on) < abs(sample.applied - self._off)

    def update(self, sample: Sample) -> float:
        error = self._sign * (sample.setpoint - sample.measurement)
        if abs(error) > self._half_band:
            self._is_on = error > 0
        return self._on if self._is_on else self._off
