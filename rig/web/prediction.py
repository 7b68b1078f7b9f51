"""The linear model, run beside the bench on the inputs that were really applied."""

from collections import deque
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from rig.arrays import Array
from rig.config import RigConfig
from rig.errors import InputError
from rig.linear import linearize_rig


class Prediction:
    """It starts from the first good readings, and never looks at the outputs again.

    Each input has a copy of the states to itself, because each pair has its own dead time.
    """

    def __init__(self, rig: RigConfig, columns: list[str]) -> None:
        self.outputs: list[str] = []
        with suppress(InputError):
            # With no controller around it, an unstable model only runs off the chart.
            if rig.model and max(np.real((model := linearize_rig(rig.model)).poles)) < 1e-9:
                self._model, self.outputs = model, list(model.outputs)
        if not self.outputs:
            return
        self._input_columns = [columns.index(name) for name in model.inputs]
        self._output_columns = [columns.index(name) for name in model.outputs]
        self._resting_inputs = np.array([model.operating_point[name] for name in model.inputs])
        self._resting_outputs = np.array([model.operating_point[name] for name in model.outputs])
        delays = [[model.pair(u, y).delay for u in model.inputs] for y in model.outputs]
        self._delayed = [
            (delay, np.equal(delays, delay), deque[tuple[float, Array]]())
            for delay in np.unique(delays)
        ]
        self._transition = lru_cache(maxsize=256)(self._discretize)
        self._held = np.zeros(len(model.inputs))
        self._states: Array | None = None
        self._time = 0.0

    def extend(self, rows: Array) -> Array:
        """The predicted outputs for further rows of the log."""
        predicted = np.full((len(rows), len(self.outputs)), np.nan)
        for index, row in enumerate(rows if self.outputs else ()):
            if self._states is not None:
                keep, gain = self._transition(round(row[0], 3) - round(self._time, 3))
                self._states = keep @ self._states + gain * self._held
            elif np.isfinite(measured := row[self._output_columns]).all():
                self._states = self._states_that_give(measured - self._resting_outputs)
            if self._states is not None:
                predicted[index] = self._read(row[0], self._states)
            applied = row[self._input_columns] - self._resting_inputs
            self._time, self._held = row[0], np.where(np.isfinite(applied), applied, self._held)
        return predicted

    def _read(self, time: float, states: Array) -> Array:
        shares = self._model.C @ states + self._model.D * self._held
        total: Array = self._resting_outputs.copy()
        for delay, pairs, past in self._delayed:
            past.append((time, shares))
            while len(past) > 1 and past[1][0] <= time - delay + 1e-9:
                past.popleft()
            total += (past[0][1] * pairs).sum(axis=1)
        return total

    def _states_that_give(self, outputs: Array) -> Array:
        """As if the bench had been at rest there, as far as any steady input could explain it."""
        model = self._model
        resting = -np.linalg.pinv(model.A) @ model.B
        states = resting * (np.linalg.pinv(model.C @ resting) @ outputs)
        states[:, 0] += np.linalg.pinv(model.C) @ (outputs - model.C @ states.sum(axis=1))
        return np.asarray(states)

    def _discretize(self, elapsed: float) -> tuple[Array, Array]:
        size, inputs = self._model.B.shape
        top = np.hstack([self._model.A, self._model.B]) * elapsed
        whole = expm(np.vstack([top, np.zeros((inputs, size + inputs))]))
        return whole[:size, :size], whole[:size, size:]
