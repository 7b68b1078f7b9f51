"""Everything that could make a bench differ from its model, as unknowns to fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rig.analysis.comparison.closed_loop import Controlled
from rig.analysis.comparison.trials import Guess, Trials, Unknown

# Where two suspects fit equally well, the lower of these penalties wins. They are in units of
# chi-squared: 2 stands for odds of about 3 to 1.
_LEFT_AT_DEFAULT = 0.5
_HELD_INPUT = 1.5
_SATURATION = 2.0
_UNSETTLED = 2.5
_FROM_A_HANDBOOK = 6.0
_HANDBOOK = {"rho", "cp", "g", "mu", "sigma", "dH", "E_R"}
_MOST_FREE_STATES = 6


@dataclass(frozen=True, eq=False)
class Suspect:
    cause: str
    guesses: list[Guess]  # the fit starts from the best of them
    penalty: float = 0.0

    @property
    def unknown(self) -> Unknown:
        return next(iter(self.guesses[0]))


def all_suspects(trials: Trials, given: Guess, tau: float, *, seen: bool) -> list[Suspect]:
    """`given` holds what every trial leaves open, and `tau` is the plant's time scale.

    Unless the time before the test is `seen`, a declared rest is believed: with a step in the first
    row, a free start and a free offset together would mimic any error of gain.
    """
    constants = list(_constants(trials, given))
    if isinstance(trials.theory, Controlled):
        return constants  # The others would have to act inside the loop.
    return [
        *constants,
        *_instruments(trials, tau),
        *_saturations(trials),
        *(_unsettled(trials, given) if seen else ()),
    ]


def _constants(trials: Trials, given: Guess) -> Iterator[Suspect]:
    theory = trials.theory
    rims = {state.high for state in theory.plant.states.values()}
    for name in theory.constants:
        unknown, shows = trials.constant(name, given)
        if name in rims or not shows:
            continue
        penalty = _FROM_A_HANDBOOK * (name in _HANDBOOK)
        if name in theory.plant.inputs:
            penalty += _HELD_INPUT
        elif name not in theory.model.parameters:
            penalty += _LEFT_AT_DEFAULT
        # The generic plants' own dead time is the cause `delay` by another name.
        if name != "delay" or unknown.usual:
            yield Suspect(f"parameter:{name}", [{unknown: unknown.usual}], penalty)


def _instruments(trials: Trials, tau: float) -> Iterator[Suspect]:
    duration = float(np.ptp(trials.digest.grid))
    times = np.minimum(tau * np.array([0.02, 0.1, 0.3, 1]), duration / 2).tolist()
    for name, size in trials.sizes.items():
        lag = Unknown("lag", name, 0.0, tau, 0.0, 2 * duration)
        delay = Unknown("delay", name, 0.0, tau, 0.0, duration / 2)
        yield Suspect("extra-lag", [{lag: time} for time in times])
        yield Suspect("delay", [{delay: time} for time in times])
        yield Suspect("drift", [{Unknown("drift", name, 0.0, size / duration): 0.0}], 1.0)


def _saturations(trials: Trials) -> Iterator[Suspect]:
    """An actuator or a sensor that stops short, or a vessel that overflows."""
    log, theory = trials.log, trials.theory
    for name in log.moved:
        values = np.r_[log.first_inputs[name], trials.digest.inputs[name]]
        low, high = float(values.min()), float(values.max())
        levels = np.linspace(low, high, 7)[1:-1].tolist()
        for end in (
            Unknown("ceiling", name, high, high - low, low, high),
            Unknown("floor", name, low, high - low, low, high),
        ):
            # An end that also cuts off the resting input is a fault of another kind.
            if end.usual != log.first_inputs[name]:
                yield Suspect("saturation", [{end: level} for level in levels], _SATURATION)
    for name, readings in trials.digest.readings.items():
        low, high = np.quantile(readings, [0.02, 0.98]).tolist()
        for end in (
            Unknown("ceiling", name, high, trials.sizes[name]),
            Unknown("floor", name, low, trials.sizes[name]),
        ):
            yield Suspect("saturation", [{end: end.usual}], _SATURATION)
    for state, channel in theory.model.measured.items():
        rim = theory.plant.variables[state].high
        if isinstance(rim, str) and channel in log.outputs:
            conversion = theory.model.conversions[state]
            top = float(conversion(np.quantile(trials.digest.readings[channel], 0.98)))
            end = Unknown("constant", rim, top, trials.sizes[channel] * conversion.factor)
            yield Suspect("saturation", [{end: top}], _SATURATION - 0.1)


def _unsettled(trials: Trials, given: Guess) -> Iterator[Suspect]:
    states, readings = trials.free_states(), trials.free_readings()
    if len(readings) < len(states) <= _MOST_FREE_STATES:
        yield Suspect("unsettled-start", [states], _UNSETTLED + 2 * (len(states) - 1))
    if not readings.keys() <= given.keys():
        yield Suspect("unsettled-start", [readings], _UNSETTLED)
