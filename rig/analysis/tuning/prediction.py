"""What a loop will do: the PID that runs the bench, closed around the linear process."""

from dataclasses import dataclass, replace

import numpy as np

from rig.analysis.tuning.margins import Margins
from rig.analysis.tuning.rules import Gains
from rig.arrays import Array
from rig.config.loops import PidLoop
from rig.control.controllers import Sample
from rig.control.pid import Pid
from rig.linear import TransferFunction
from rig.linear.metrics import StepMetrics, step_metrics

_SAMPLES = 3000


@dataclass(frozen=True, eq=False)
class Prediction:
    """After a unit step in the setpoint, and after a unit load at the input. Nothing saturates."""

    time: Array
    output: Array
    drive: Array
    load: Array

    @property
    def metrics(self) -> StepMetrics:
        return step_metrics(self.time, self.output, 1.0)

    def to_dict(self) -> dict[str, float | None]:
        return {
            "overshoot": self.metrics.overshoot,
            "rise_time": self.metrics.rise_time,
            "settling_time": self.metrics.settling_time,
            "iae": float(np.trapezoid(abs(1 - self.output), self.time)),
            "peak_drive": float(abs(self.drive).max()),
            "load_peak": float(abs(self.load).max()),
            "load_iae": float(np.trapezoid(abs(self.load), self.time)),
        }


def predict(process: TransferFunction, gains: Gains, margins: Margins) -> Prediction:
    """`process.delay` includes the half period by which a sampled controller is late."""
    # The integral's slow tail, unless that would leave too few samples for the first swing.
    tail = gains.ti * (1 + 1 / (gains.kp * process.gain) if process.gain else 1)
    swing = 1 / margins.crossover
    time = np.linspace(0, min(max(20 * margins.ms * swing, 7 * tail), 150 * swing), _SAMPLES)
    step = replace(process, delay=max(process.delay - time[1] / 2, 0.0)).step(time)
    output, drive = _close(step, gains, time[1], setpoint=1.0, load=0.0)
    return Prediction(time, output, drive, _close(step, gains, time[1], setpoint=0.0, load=1.0)[0])


def _close(
    step: Array, gains: Gains, period: float, setpoint: float, load: float
) -> tuple[Array, Array]:
    """The output is the sum of the step responses to all the moves so far."""
    controller = Pid(PidLoop.model_construct(**gains._asdict()))
    controller.start(Sample(0.0, 0.0, 0.0, 0.0, {}), bumpless=False)
    output, drive, applied = np.zeros(len(step)), np.zeros(len(step)), 0.0
    for row in range(len(step)):
        wanted = controller.update(Sample(setpoint, float(output[row]), period, applied, {}))
        move = wanted - applied + (load if row == 0 else 0.0)
        output[row + 1 :] += move * step[1 : len(step) - row]
        drive[row] = applied = wanted
    return output, drive
