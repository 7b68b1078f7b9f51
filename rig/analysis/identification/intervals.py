"""A solution's parameters with their intervals."""

import math

import numpy as np
from scipy.special import ndtr

from rig.analysis.identification.problem import SHAPES, Solution
from rig.analysis.identification.results import Pair
from rig.analysis.uncertainty import Array, Estimate, Uncertainty

_HARMONICS = np.arange(1, 7)
_ROUNDING_ROWS = 20_000


class Intervals:
    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._uncertainty = Uncertainty([solution.jacobian()], [solution.residuals])
        self._rounding = _rounding_errors(solution.problem.output, solution.residuals)

    def pair(self, index: int) -> Pair:
        solution, problem = self._solution, self._solution.problem
        path, gain = solution.paths[index], float(solution.weights[index])
        margins = {
            name: self._margin(solution.position(index, name))
            for name in ("gain", *SHAPES[solution.model])
        }
        reach = margins.get("delay", 0.0)
        if "delay" in margins and (path.tau or math.inf) < problem.period / 2:
            # A response that is over between two rows could have begun anywhere between them.
            reach = problem.period
        delay = Estimate(
            path.delay, max(path.delay - reach, 0.0), min(path.delay + reach, problem.span)
        )
        gains = Estimate(gain, gain - margins["gain"], gain + margins["gain"])
        if path.tau is None:
            return Pair(gains, None, delay)
        if path.zeta is not None:
            zeta = _positive(path.zeta, margins["zeta"])
            return Pair(gains, _positive(path.tau, margins["tau"]), delay, zeta)
        if path.tau > problem.time[-1] - problem.inputs[index].times[1] - path.delay:
            return Pair(
                _reciprocal(gain, margins["gain"]), _reciprocal(path.tau, margins["tau"]), delay
            )
        tau = _positive(path.tau, margins["tau"])
        if path.tau < problem.period / 2:
            tau = Estimate(path.tau, 0.0, min(tau.high, problem.period))
        return Pair(gains, tau, delay)

    def final(self) -> Estimate | None:
        solution = self._solution
        if solution.model == "integrator":
            return None
        levels = np.array([*(held.levels[-1] for held in solution.problem.inputs), 1])
        gradient = np.zeros(len(self._uncertainty.covariance))
        gradient[: len(levels)] = levels
        value, margin = float(levels @ solution.weights[: len(levels)]), self._margin(gradient)
        return Estimate(value, value - margin, value + margin)

    def _margin(self, of: int | Array) -> float:
        margin = self._uncertainty.margin(of)
        if self._rounding is None:
            return margin
        moved = self._rounding(self._uncertainty.influence(of))
        return math.hypot(margin, 1.96 * moved)


def _positive(value: float, margin: float) -> Estimate:
    """Even about the value's logarithm when narrow, and reaching zero when wide."""
    relative = margin / value
    low = value * math.exp(-relative) if relative < 1 else 0.0
    return Estimate(
        value, low, value * math.exp(relative) if relative < 3 else value + 6.4 * margin
    )


def _reciprocal(value: float, margin: float) -> Estimate:
    """Short of one time constant, a record measures 1/τ evenly, and may not bound τ from above."""
    relative = margin / abs(value) if value else math.inf
    far = value / (1 - relative) if relative < 1 else math.copysign(math.inf, value)
    return Estimate(value, *sorted((value / (1 + relative), far)))


class _Rounding:
    """The part of a coarse sensor's error that averaging does not remove.

    With too little noise to blur its steps, the sensor is off by the same amount whenever the output
    is at the same level. The residuals cannot show that where the output is steady.
    """

    def __init__(self, phase: Array, amplitudes: Array) -> None:
        self._phase, self._amplitudes = phase, amplitudes

    def __call__(self, influence: Array) -> float:
        """The standard deviation of an estimate, over all placings of the sensor's steps."""
        sums = [abs(influence @ np.exp(1j * harmonic * self._phase)) for harmonic in _HARMONICS]
        return math.sqrt(np.square(self._amplitudes * sums).sum() / 2)


def _rounding_errors(output: Array, residuals: Array) -> _Rounding | None:
    levels = np.unique(output)
    if len(levels) < 2:
        return None
    gaps = np.diff(levels)
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    if residuals.std() > 0.7 * step:
        return None
    # The noise before rounding, in steps, is the one under which the readings are likeliest.
    sample = np.abs(residuals[:: 1 + len(residuals) // _ROUNDING_ROWS]) / step
    noises = np.geomspace(0.02, 0.7, 25)[:, None]
    chances = ndtr((0.5 - sample) / noises) - ndtr((-0.5 - sample) / noises)
    noise = noises[np.log(chances + 1e-6).sum(axis=1).argmax(), 0]
    amplitudes = step / (np.pi * _HARMONICS) * np.exp(-2 * (np.pi * _HARMONICS * noise) ** 2)
    return _Rounding(2 * np.pi * (output - residuals) / step, amplitudes)
