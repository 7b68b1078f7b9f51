"""What the linear and the nonlinear model make of a record's inputs."""

from dataclasses import dataclass, field, replace

import numpy as np

from rig.analysis.comparison.baseline import Baseline
from rig.analysis.comparison.closed_loop import (
    MOST_ROWS,
    Controlled,
    LinearProcess,
    NewLoops,
    NonlinearProcess,
    replay,
)
from rig.analysis.comparison.log import Digest, Log, Signals, shifted
from rig.analysis.comparison.pairs import Expected
from rig.analysis.comparison.reduction import form_of, is_exactly
from rig.analysis.comparison.theory import Point, Theory
from rig.linear import LinearModel, TransferFunction

_BLOCKS = 5000


@dataclass(frozen=True, eq=False)
class Predictions:
    # The rows that are compared, with the inputs that the pairs start from.
    window: Log
    expected: dict[str, Expected]
    # The nonlinear model over the whole record, and under the run's controllers.
    nonlinear: Signals
    replayed: Signals
    # By output: how far the nonlinear model parts from the linear one, from the same rest.
    gaps: dict[str, float]
    reaches_bound: bool
    # What the diagnosis is to work with.
    log: Log
    theory: Theory
    diagnosable: bool = True
    notes: list[str] = field(default_factory=list)


def predict(
    log: Log, theory: Theory, baseline: Baseline, new_loops: NewLoops | None
) -> Predictions:
    linear = theory.linear(baseline.point)
    start = theory.start(log.readings_from(0, baseline.tau / 50), log.first_inputs)
    replayed = {}
    if new_loops and log.setpoints:
        replayed = replay(log.rows(0, MOST_ROWS), new_loops(), NonlinearProcess(theory, start))
    if linear.poles.real.max() <= 0:
        return _open_loop(log, theory, baseline, linear, start, replayed)
    if new_loops and replayed:
        return _closed_loop(log.rows(0, MOST_ROWS), theory, baseline, linear, replayed, new_loops)
    window = log.rows(baseline.first)
    nothing = np.full(len(window.time), np.nan)
    return Predictions(
        # With no input that moves, nothing is fitted.
        window=replace(
            window, inputs=dict.fromkeys(window.inputs, np.zeros(len(nothing))), before={}
        ),
        expected={
            output: Expected(nothing, nothing, {}, _transfers(linear, log, output), baseline.tau)
            for output in log.outputs
        },
        nonlinear={},
        replayed={},
        gaps=dict.fromkeys(log.outputs, 0.0),
        reaches_bound=False,
        log=log,
        theory=theory,
        diagnosable=False,
    )


def _open_loop(
    log: Log,
    theory: Theory,
    baseline: Baseline,
    linear: LinearModel,
    start: Point,
    replayed: Signals,
) -> Predictions:
    """Both models are given the inputs that the bench was given."""
    window = log.rows(baseline.first)
    levels, reference = baseline.readings, baseline.inputs
    if baseline.singular and baseline.at_rest:
        window = replace(window, before=baseline.inputs)
    if baseline.singular or not baseline.at_rest:
        levels = window.readings_from(0, baseline.tau / 50)
        reference = theory.holding_inputs(baseline.point, levels)
    point = linear.operating_point

    def respond(time: np.ndarray, inputs: Signals) -> Signals:
        moved = linear.respond(time, shifted(inputs, reference, point))
        return shifted({name: moved[name] for name in levels}, point, levels)

    responses = respond(window.time, window.inputs)
    simulated = theory.simulate(log.time, log.inputs, start)
    nonlinear = {name: simulated[name] for name in log.outputs}
    expected = {
        name: Expected(
            responses[name],
            nonlinear[name][baseline.first :],
            reference,
            _transfers(linear, window, name),
            baseline.tau,
        )
        for name in log.outputs
    }

    # Given the inputs that hold it at the bench's rest, the nonlinear model differs by its form alone.
    digest = Digest.of(window, _BLOCKS)
    inputs, rest = digest.inputs, theory.point(levels, baseline.inputs)
    if baseline.at_rest:
        inputs = shifted(inputs, baseline.inputs, theory.model.to_channels(rest))
    bent, straight = theory.simulate(digest.grid, inputs, rest), respond(digest.grid, digest.inputs)
    gaps = {name: float(np.ptp(bent[name] - straight[name])) for name in log.outputs}
    reaches_bound = any(
        bound in bent[f"state:{name}"] and bound != bent[f"state:{name}"][0]
        for name in theory.plant.states
        for bound in theory.plant.bounds(name)[1:]
    )
    notes = []
    paths = [[each.transfers[name] for name in window.moved] for each in expected.values()]
    if not all(is_exactly(transfer, form_of(group)) for group in paths for transfer in group):
        notes.append(
            "The model is of higher order than the fitted form, so its predicted values come from "
            "the same fit to its own response."
        )
    if idle := [name for name in window.inputs if window.moved and name not in window.moved]:
        notes.append(f"Not tested, for want of any change: {', '.join(idle)}.")
    return Predictions(
        window, expected, nonlinear, replayed, gaps, reaches_bound, log, theory, notes=notes
    )


def _closed_loop(
    log: Log,
    theory: Theory,
    baseline: Baseline,
    linear: LinearModel,
    replayed: Signals,
    new_loops: NewLoops,
) -> Predictions:
    """An unstable plant is compared together with its controllers, from setpoints to outputs."""
    loops, levels = new_loops(), log.first_readings
    reference = theory.holding_inputs(baseline.point, levels)
    responses = replay(log, loops, LinearProcess(linear, levels, reference, log.period))
    rows = slice(baseline.first, None)
    driven = {loop.drive for name, loop in loops.loops.items() if name in log.setpoints}
    setpoints, units = {}, dict(log.units)
    for name in log.setpoints.keys() - driven:
        measured, column = loops.loops[name].measure, f"{name}.setpoint"
        setpoints[column] = np.nan_to_num(log.setpoints[name], nan=levels[measured])
        units[column] = log.units[measured]
    window = replace(log, inputs=setpoints, units=units, before={}).rows(baseline.first)
    return Predictions(
        window=window,
        expected={
            name: Expected(
                responses[name][rows], replayed[name][rows], window.first_inputs, {}, baseline.tau
            )
            for name in log.outputs
        },
        nonlinear={name: replayed[name] for name in log.outputs},
        replayed=replayed,
        gaps={
            name: float(np.ptp((replayed[name] - responses[name])[rows])) for name in log.outputs
        },
        reaches_bound=False,
        log=log,
        theory=Controlled(**vars(theory), log=log, new_loops=new_loops),
        notes=[
            "The plant is unstable here, so bench and model are compared with the loop closed, "
            "from setpoint to output."
        ],
    )


def _transfers(linear: LinearModel, log: Log, output: str) -> dict[str, TransferFunction]:
    return {name: linear.pair(name, output) for name in log.inputs}
