"""What identification returns."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rig.analysis.identification.responses import Dynamics
from rig.analysis.uncertainty import Estimate
from rig.arrays import Array


@dataclass(frozen=True)
class Pair:
    """From one input to the output: K·exp(−θs) over τs + 1, τ²s² + 2ζτs + 1, or s.

    Times are seconds. An integrator has no `tau`, and its gain is per second.
    """

    gain: Estimate
    tau: Estimate | None
    delay: Estimate
    zeta: Estimate | None = None

    @property
    def slowest(self) -> float:
        """The time constant with which the response dies away."""
        if self.tau is None:
            return math.inf
        path = Dynamics(self.tau.value, zeta=self.zeta.value if self.zeta else None)
        return -1 / path.modes()[0][0].real

    def phase(self, omega: Array) -> Array:
        """In degrees, not wrapped."""
        turned = omega * self.delay.value
        lag = self.frequency_response(omega) * np.exp(1j * turned) / self.gain.value
        return np.asarray(np.degrees(np.angle(lag) - turned) - 180 * (self.gain.value < 0))

    def frequency_response(self, omega: Array) -> NDArray[np.complex128]:
        """The complex gain at `omega`, in radians per second."""
        s = 1j * np.asarray(omega)
        if self.tau is None:
            lag = s
        elif self.zeta is None:
            lag = self.tau.value * s + 1
        else:
            lag = (self.tau.value * s) ** 2 + 2 * self.zeta.value * self.tau.value * s + 1
        return np.asarray(self.gain.value * np.exp(-self.delay.value * s) / lag)


@dataclass(frozen=True)
class Fit:
    """One output's model, with a pair for each input.

    A record with no input has one pair, for a unit step at the first row: its gain is the output's
    whole change, and its delay is when that change began. Both are void unless it starts at rest.
    """

    model: str
    pairs: tuple[Pair, ...]
    offset: float  # the output at rest, with the inputs at their values before the record
    final: Estimate | None  # where the output would settle if the last inputs were held
    at_rest: bool
    responds: bool  # False if the model explains no more than it would of noise
    response: Array
    residuals: Array  # NaN where there is no reading
    warnings: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return int(np.isfinite(self.residuals).sum())

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.nanmean(self.residuals**2)))

    @property
    def fit_percent(self) -> float:
        """100 for a perfect fit, and 0 for one that is no better than the mean."""
        return float(100 * (1 - self.rmse / np.nanstd(self.response + self.residuals)))
