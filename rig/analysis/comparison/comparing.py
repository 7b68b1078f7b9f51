"""Sets a record against its model, from finding the test to the verdicts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rig.analysis.comparison import wording
from rig.analysis.comparison.baseline import Baseline, find_baseline
from rig.analysis.comparison.closed_loop import MOST_ROWS, NewLoops, score_steps
from rig.analysis.comparison.diagnosis import diagnose
from rig.analysis.comparison.log import FEWEST_ROWS, Log, extent
from rig.analysis.comparison.pairs import compare_output
from rig.analysis.comparison.predictions import predict
from rig.analysis.comparison.results import Comparison
from rig.analysis.comparison.staircase import find_staircases
from rig.analysis.comparison.theory import Theory
from rig.analysis.comparison.verdict import Evidence, judge
from rig.analysis.identification import Fit
from rig.analysis.identification.frequency import FrequencyPoints, measure_response
from rig.config.model import Model
from rig.plants import out_of_bounds


def compare_log(
    log: Log,
    model: Model,
    tolerance: float = 0.1,
    new_loops: NewLoops | None = None,
    safe: Mapping[str, float] | None = None,
) -> Comparison:
    """`new_loops` builds the controllers behind `log.setpoints`, where they are known.

    `safe` holds the inputs as they were before a run began. The bench is taken to have rested at
    them if the record shows no later rest, and its first readings bear that out.
    """
    log, theory, baseline, notes = _find_bearings(log, model, safe)
    predicted = predict(log, theory, baseline, new_loops)
    window = predicted.window

    compared = {
        output: compare_output(window, output, expected, tolerance, unsettled=not baseline.at_rest)
        for output, expected in predicted.expected.items()
    }
    fits = {output: fit for output, (_, fit) in compared.items() if fit}
    diagnosis = None
    if window.moved and _has_readings(log, baseline):
        at_rest = baseline.at_rest and baseline.first == 0
        at_rest &= all(fit.at_rest for fit in fits.values())
        agrees = all(pair.checked == "agrees" for found, _ in compared.values() for pair in found)
        diagnosis = diagnose(
            predicted.log, predicted.theory, baseline, at_rest=at_rest, agrees=agrees
        )

    pairs, curves = [], {"linear": {}, "nonlinear": predicted.nonlinear, "refitted": {}}
    for output, (found, fit) in compared.items():
        linear, reach = predicted.expected[output].linear, predicted.reaches[output]
        evidence = Evidence(
            log=window,
            theory=theory,
            diagnosis=diagnosis,
            seemed_at_rest=baseline.at_rest,
            tolerance=tolerance,
            duration=float(window.time[-1] - log.time[baseline.start]),
            tau=baseline.tau,
            response=_response(window, baseline, output, reach.response),
            nonlinearity=reach.gap,
            overflows=reach.overflows,
        )
        pairs += [judge(pair, evidence) for pair in found]
        for name, curve in (("linear", linear), ("refitted", fit.response if fit else None)):
            if curve is not None:
                curves[name][output] = np.full(len(log.time), np.nan)
                curves[name][output][baseline.first :][: len(curve)] = curve

    steps = []
    if predicted.replayed and new_loops:
        curves["closed loop"] = predicted.replayed
        steps = score_steps(log.rows(0, MOST_ROWS), new_loops(), predicted.replayed)
    own = _own_steady_state(theory, baseline.inputs, baseline.readings)
    notes += wording.where_linearized(log, baseline, theory, own) + predicted.notes
    return Comparison(
        pairs=pairs,
        tolerance=tolerance,
        log=replace(log, units=window.units),
        theory=theory,
        baseline=baseline,
        own_steady_state=own,
        curves=curves,
        staircases=find_staircases(log, theory),
        loop_steps=steps,
        frequency={} if log.setpoints else _frequency_points(window, fits),
        notes=notes,
        warnings=_impossible_readings(theory, baseline) + _distant_rest(window, baseline, own),
    )


def _find_bearings(
    log: Log, model: Model, safe: Mapping[str, float] | None
) -> tuple[Log, Theory, Baseline, list[str]]:
    """The baseline, with a note for each thing that had to be assumed."""
    theory = Theory.of(model, log.inputs)
    baseline, notes = find_baseline(log, theory.moving(*log.moved)), []
    if safe and not (baseline.at_rest or log.before) and _rested_at(log, theory, safe):
        log = replace(log, before=dict(safe))
        baseline = find_baseline(log, theory.moving(*log.moved))
        notes.append("The bench is taken to have rested at its safe values before the run.")
    theory = theory.moving(*log.moved)
    if baseline.at_rest and (levelled := theory.levelled(baseline.readings, baseline.inputs)):
        theory = levelled
        baseline = replace(baseline, point=theory.point(baseline.readings, baseline.inputs))
        notes.append("The model gives no offset, so it is taken to rest where the bench did.")
    return log, theory, baseline, notes


def _response(log: Log, baseline: Baseline, output: str, predicted: float) -> float:
    """The size against which errors are judged: as predicted, unless the bench goes further."""
    measured = extent(log.outputs[output])
    clear = baseline.at_rest and measured > 20 * log.noise[output]
    if predicted < log.least_move(output) / 100:
        return max(measured, 10 * log.least_move(output))
    return max(predicted, measured) if clear else predicted


def _frequency_points(log: Log, fits: dict[str, Fit]) -> dict[tuple[str, str], FrequencyPoints]:
    found = {}
    for output, fit in fits.items() if len(log.moved) == 1 else ():
        (name,) = log.moved
        if points := measure_response(log.time, log.inputs[name], log.outputs[output], fit):
            found[name, output] = points
    return found


def _impossible_readings(theory: Theory, baseline: Baseline) -> list[str]:
    """Of a bench that already stands past the model's rim when the test begins."""
    readings = theory.model.to_plant(baseline.readings)
    high = {name: value for name, value in readings.items() if value > 0}
    return [
        f"In the model's terms, {sentence} Check the units and the parameters."
        for sentence in out_of_bounds(theory.plant, high)
    ]


def _distant_rest(log: Log, baseline: Baseline, own: Mapping[str, float]) -> list[str]:
    """The verdict is about the dynamics, and would let an error of level pass in silence."""
    return [
        f"The bench rested at {name} = {wording.amount(baseline.readings[name], log.units[name])}, "
        f"but the model would rest at {wording.amount(level, log.units[name])}. That is more than "
        "the test moved it. Check the parameters and the calibrations."
        for name, level in own.items()
        if baseline.at_rest
        and abs(baseline.readings[name] - level) > extent(log.outputs[name]) + 5 * log.noise[name]
    ]


def _own_steady_state(
    theory: Theory, inputs: Mapping[str, float], readings: Mapping[str, float]
) -> dict[str, float]:
    rest = theory.rest(inputs, theory.start(readings, inputs))
    channels = theory.model.to_channels(rest or {})
    return {name: channels[name] for name in readings if name in channels}


def _rested_at(log: Log, theory: Theory, inputs: Mapping[str, float]) -> bool:
    own = _own_steady_state(theory, log.first_inputs | dict(inputs), log.first_readings)
    moves = {name: extent(values) for name, values in log.outputs.items()}
    liveliest = max(moves, key=lambda name: moves[name] / (log.noise[name] or 1))
    if liveliest not in own or all(log.inputs[name][0] == inputs[name] for name in inputs):
        return False
    return abs(log.first_readings[liveliest] - own[liveliest]) < 0.2 * moves[liveliest]


def _has_readings(log: Log, baseline: Baseline) -> bool:
    counts = [np.isfinite(values[baseline.start :]).sum() for values in log.outputs.values()]
    return bool(min(counts) >= 2 * FEWEST_ROWS)
