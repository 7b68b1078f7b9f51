"""The comparison in plain words."""

import math

from rig.analysis.comparison.baseline import Baseline
from rig.analysis.comparison.diagnosis import Explanation, Finding
from rig.analysis.comparison.log import Log
from rig.analysis.comparison.results import DEAD, Cause, PairComparison
from rig.analysis.comparison.theory import Theory
from rig.analysis.uncertainty import Estimate

NAMES = {
    "gain": "gain",
    "tau": "time constant",
    "delay": "dead time",
    "zeta": "damping",
    "response": "response",
}


def amount(value: float | Estimate, unit: str = "", digits: int = 4) -> str:
    """`13.33 cm`, or `13.33 (13.2 to 13.5) cm`."""
    number = str(value) if isinstance(value, Estimate) else f"{float(f'{value:.{digits}g}'):g}"
    return f"{number} {unit.replace('degC', '°C')}".rstrip()


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def summary(pair: PairComparison, tolerance: float) -> str:
    within = f"within {100 * tolerance:g} %"
    if pair.verdict == "agrees":
        if "response" in pair.checks:
            return f"The response follows the linear model's, {within} of its size."
        if not pair.predicted.gain:
            return f"As predicted, {pair.input} does not move {pair.output}."
        return f"The {listed([NAMES[name] for name in pair.checks])} are as predicted, {within}."
    differing, open_ = (
        [name for name, check in pair.checks.items() if check.verdict == verdict]
        for verdict in ("differs", "inconclusive")
    )
    if pair.verdict == "inconclusive" and not pair.checks:
        return "This record gives no gain or time constant to set against the prediction."
    if pair.verdict == "inconclusive":
        subject = f"the {listed([NAMES[name] for name in open_])}" if open_ else "the bench"
        verb = "are" if len(open_) > 1 else "is"
        return f"This record cannot show whether {subject} {verb} {within} of the prediction."
    share = pair.gain_ratio
    if not pair.checks or (share is not None and abs(share) < DEAD):
        return f"{pair.input} has next to no effect on {pair.output}. Check wiring and units."
    if share is not None and share < 0 and "gain" in differing:
        return "The gain has the opposite sign to that predicted. Check `invert` and `scale`."
    if not differing or "response" in differing:
        return "The response is not the predicted one."
    text = listed([_difference(pair, name) for name in differing])
    return f"{text[0].upper()}{text[1:]}."


def _difference(pair: PairComparison, name: str) -> str:
    predicted, measured = getattr(pair.predicted, name), pair.measured[name].value
    subject = f"the {NAMES[name]}"
    more, less = ("longer", "shorter") if name in ("tau", "delay") else ("higher", "lower")
    if name == "delay":
        way = more if measured > predicted else less
        return f"{subject} is {amount(abs(measured - predicted), 's', 3)} {way} than predicted"
    if not predicted:
        return f"{pair.input} moves {pair.output}, which the model says it does not"
    if not 0.1 < (ratio := measured / predicted) < 3:
        return f"{subject} is {amount(ratio, digits=2)} times that predicted"
    return f"{subject} is {100 * abs(ratio - 1):.0f} % {more if ratio > 1 else less} than predicted"


def explained(finding: Finding, theory: Theory, log: Log) -> list[Cause]:
    """The best explanation, then the others that fit about as well."""
    causes = []
    for index, explanation in enumerate(finding.explanations):
        what, next_step, estimate, unit = _describe(explanation, theory, log)
        ending = "explains it" if finding.alone else "explains part of it"
        ending = ending if finding.convincing else "might explain it"
        if index:
            ending = "would fit about as well"
        causes.append(
            Cause(explanation.suspect.cause, f"{what} {ending}.", next_step, estimate, unit)
        )
    return causes


def _describe(
    explanation: Explanation, theory: Theory, log: Log
) -> tuple[str, str, Estimate | None, str]:
    unknown, found = explanation.suspect.unknown, explanation.estimate
    name, unit = unknown.name, log.units.get(unknown.name, "")
    match unknown.kind:
        case "constant":
            usual, found, unit = theory.as_written(name, found)
            meaning = theory.plant.variables[name].description
            meaning = f" ({meaning[0].lower()}{meaning[1:]})" if meaning else ""
            given = amount(usual)
            what = f"A value of {amount(found, unit)} for {name}{meaning}, in place of {given},"
            next_step = f"Measure {name} on the bench, or fit it with --fit {name}."
        case "lag":
            what, unit = f"An extra lag of {amount(found, 's')} ahead of {name}", "s"
            next_step = (
                "Look for a slow sensor, a filter or a slow actuator, and add it to the model."
            )
        case "delay":
            what, unit = f"An extra dead time of {amount(found, 's')} ahead of {name}", "s"
            next_step = "Look for a long pipe or a late reading, and add it to the model."
        case "drift":
            found, unit = found.scaled(3600), f"{unit}/h" if unit else "1/h"
            what = f"A drift of {amount(found, unit)} in {name}"
            next_step = "Log the bench at rest with `rig log`. Let it warm up, and look for a leak."
        case "ceiling" | "floor":
            way = "above" if unknown.kind == "ceiling" else "below"
            if name in log.inputs:
                what = f"A limit on {name}, which has no more effect {way} {amount(found, unit)},"
                next_step = "Check what it really delivers with `rig calibrate`, or step less far."
            else:
                what = f"A limit on {name}, which reads nothing {way} {amount(found, unit)},"
                next_step = "Check the sensor's range and look for an overflow, or step less far."
        case _:
            return "A bench that was not at rest in the first row", _WAIT, None, ""
    return what, next_step, found, unit


_WAIT = "Wait for rest before the test, with `until: {steady: ...}`."


def unsettled(left: float, output: str, log: Log) -> Cause:
    return Cause(
        "unsettled-start",
        f"When the test began, {output} still had {amount(left, log.units[output], 2)} to move.",
        _WAIT,
    )


def nonlinearity(gap: float, pair: PairComparison, log: Log) -> Cause:
    unit = log.units[pair.output]
    missed = amount(pair.rmse["nonlinear"], unit, 2)
    return Cause(
        "nonlinearity",
        f"The test goes too far for a linear model: the nonlinear one parts from it by "
        f"{amount(gap, unit, 2)}, and misses the record by {missed} rms.",
        "Make a smaller change, or use the nonlinear model.",
    )


def bound_reached() -> Cause:
    return Cause(
        "saturation",
        "The test drives the nonlinear model to a limit, such as a rim, of which the linear one "
        "knows nothing.",
        "Make a smaller change.",
    )


def too_short(duration: float, lag: float) -> Cause:
    lasted = f"The test lasted {amount(duration, 's', 3)}"
    if not 0 < duration < 3 * lag < math.inf:
        return Cause("too-short", f"{lasted}, with too few readings.", "Record more of them.")
    return Cause(
        "too-short",
        f"{lasted}, which is {amount(duration / lag, digits=2)} time constants.",
        f"Record for at least {amount(4 * lag, 's', 2)} after the change.",
    )


def too_noisy(pair: PairComparison, response: float, log: Log) -> Cause:
    unit = log.units[pair.output]
    return Cause(
        "too-noisy",
        f"The readings scatter by {amount(pair.rmse['refitted'], unit, 2)} rms about the best fit, "
        f"in a response of {amount(response, unit, 2)}.",
        "Make a larger change, repeat it, or quieten the sensor.",
    )


def no_response() -> Cause:
    return Cause(
        "too-noisy",
        "The reading does not move, or has too few good values to fit.",
        "Check the sensor with `rig check`, or make a larger change.",
    )


def no_test(*, moving: bool) -> Cause:
    if moving:
        return Cause(
            "unsettled-start",
            "No input changes in the record, and the bench is already on the move.",
            "If an input was stepped at the first row, give its earlier value with --input-before.",
        )
    return Cause(
        "too-short",
        "The record ends before any change of an input has had an effect.",
        "Record a whole test.",
    )


def where_linearized(
    log: Log, baseline: Baseline, theory: Theory, own: dict[str, float]
) -> list[str]:
    def show(values: dict[str, float]) -> str:
        return listed(
            [f"{name} = {amount(round(values[name], 12), log.units[name])}" for name in values]
        )

    point = theory.model.to_channels(baseline.point)
    place = show({name: point[name] for name in baseline.readings})
    when = f"the test began at {amount(log.time[baseline.start], 's', 6)}"
    if baseline.singular:
        notes = [
            f"The model has no usable slope at {show(baseline.readings)}, where {when}, "
            f"so it is linearized at {place}."
        ]
    else:
        state = "rested before" if baseline.at_rest else "stood, not yet at rest, when"
        notes = [f"The model is linearized at {place}, where the bench {state} {when}."]
    if own:
        gaps = [
            amount(round(baseline.readings[name] - own[name], 9), log.units[name], 2)
            for name in own
        ]
        notes.append(
            f"With {show(baseline.inputs)}, the model's own steady state is {show(own)}. "
            f"The bench differed from that by {listed(gaps)}."
        )
    return notes
