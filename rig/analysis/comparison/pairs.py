"""Predicted beside measured: one simple model, fitted to the bench and to the linear model alike."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rig.analysis.comparison.log import Log, extent, rms
from rig.analysis.comparison.reduction import form_of, is_exactly, reduce
from rig.analysis.comparison.residuals import check_residuals
from rig.analysis.comparison.results import Check, PairComparison, Prediction, Verdict
from rig.analysis.identification import Fit, Pair, identify
from rig.analysis.identification.responses import HeldInput
from rig.analysis.uncertainty import Array, Estimate
from rig.errors import InputError
from rig.linear import TransferFunction


@dataclass(frozen=True, eq=False)
class Expected:
    """What the models say of one output over the compared rows."""

    linear: Array
    nonlinear: Array
    # By input. Empty where the responses are those of a closed loop.
    transfers: Mapping[str, TransferFunction]
    tau: float
    from_rest: bool = True  # of the linear response


def compare_output(
    log: Log, output: str, expected: Expected, tolerance: float, *, unsettled: bool
) -> tuple[list[PairComparison], Fit | None]:
    """A pair for each input that moved, with each quantity checked. `log` is the compared rows."""
    measured, names = log.outputs[output], log.moved or list(log.inputs)
    transfers = [expected.transfers.get(name) for name in names]
    form = form_of(transfers)
    predictions = [Prediction(*reduce(transfer, form)) for transfer in transfers]
    rmse = {
        "linear": rms(measured - expected.linear),
        "nonlinear": rms(measured - expected.nonlinear),
        "refitted": np.nan,
    }
    inputs = [log.inputs[name] for name in names]
    try:
        before = [log.before.get(name) for name in names]
        fit = identify(log.time, measured, inputs, form, before, False if unsettled else None)
    except InputError:
        return [
            PairComparison(name, output, form, prediction, {}, rmse, {})
            for name, prediction in zip(names, predictions, strict=True)
        ], None
    rmse["refitted"] = fit.rmse
    estimates = [_estimates(pair) for pair in fit.pairs]
    # One step on top of a transient would give the model's own response an arbitrary fit.
    alike = expected.from_rest if fit.at_rest else log.stirred
    if alike and not all(is_exactly(each, form) for each in transfers):
        with contextlib.suppress(InputError):
            predictions, estimates = _like_with_like(log, names, fit, expected)

    held = [HeldInput(log.time, log.inputs[name], log.first_inputs[name]) for name in names]
    residuals = check_residuals(log.time, fit.residuals, held, expected.tau)
    pairs = []
    for name, transfer, predicted, found in zip(
        names, transfers, predictions, estimates, strict=True
    ):
        if transfer is not None and not transfer.coefficient:
            predicted, found = Prediction(0.0, None, 0.0), found if fit.responds else {}
            checks = _check_no_effect(log, name, fit, found, tolerance)
        else:
            checks = _check(log, predicted, found, expected.tau, tolerance)
        pairs.append(PairComparison(name, output, form, predicted, found, rmse, checks, residuals))
    return pairs, fit


def _estimates(pair: Pair) -> dict[str, Estimate]:
    return {name: found for name in Prediction._fields if (found := getattr(pair, name))}


def _like_with_like(
    log: Log, names: list[str], fit: Fit, expected: Expected
) -> tuple[list[Prediction], list[dict[str, Estimate]]]:
    """Fit the linear model's own response just as the bench's was fitted.

    What the simple form misses in that response is no noise, so the intervals leave it out.
    """
    inputs = [log.inputs[name] for name in names]
    theirs = identify(
        log.time,
        np.where(np.isfinite(fit.residuals), expected.linear, np.nan),
        inputs,
        fit.model,
        [log.first_inputs[name] if fit.at_rest else None for name in names],
        fit.at_rest,
    )
    misfit = np.nan_to_num(theirs.residuals)
    share = np.clip(np.nan_to_num(fit.residuals) @ misfit / (misfit @ misfit + 1e-300), 0, 3)
    cleaned = identify(
        log.time,
        fit.response + fit.residuals - share * misfit,
        inputs,
        fit.model,
        [log.before.get(name) for name in names],
        fit.at_rest,
    )
    predictions = [
        Prediction(*(found.value if found else None for found in (p.gain, p.tau, p.delay, p.zeta)))  # type: ignore[arg-type]
        for p in theirs.pairs
    ]
    estimates = []
    for raw, clean in zip(map(_estimates, fit.pairs), map(_estimates, cleaned.pairs), strict=True):
        estimates.append(
            {
                name: Estimate(
                    own.value, min(own.value, clean[name].low), max(own.value, clean[name].high)
                )
                for name, own in raw.items()
            }
        )
    return predictions, estimates


def _check(
    log: Log, predicted: Prediction, found: dict[str, Estimate], tau: float, tolerance: float
) -> dict[str, Check]:
    """Times are never held to less than the sampling can show."""
    lag = tau if predicted.tau is None else predicted.tau
    allowed = {
        "gain": tolerance * abs(predicted.gain or 0),
        "tau": max(tolerance * lag, log.period / 2),
        # A share of a dead time of zero is zero, so a short one is judged beside the lag.
        "delay": max(
            tolerance * max(predicted.delay, (lag + predicted.delay) / 2), 1.5 * log.period
        ),
        "zeta": tolerance * max(predicted.zeta or 0, 0.2),
    }
    return {
        name: Check(allowed[name], _within(estimate, value, allowed[name]))
        for name, estimate in found.items()
        if (value := getattr(predicted, name)) is not None
    }


def _check_no_effect(
    log: Log, name: str, fit: Fit, found: dict[str, Estimate], tolerance: float
) -> dict[str, Check]:
    """A path that the model lacks may account for no more than the tolerance of the response."""
    change = float(np.ptp(np.r_[log.first_inputs[name], log.inputs[name]]))
    allowed = max(tolerance * extent(fit.response), fit.rmse) / change
    if fit.model == "integrator":
        allowed /= float(np.ptp(log.time))
    if not found or abs(found["gain"].value) <= allowed:
        return {"gain": Check(allowed, "agrees")}
    return {"gain": Check(allowed, _within(found["gain"], 0.0, allowed))}


def _within(estimate: Estimate, predicted: float, allowed: float) -> Verdict:
    low, high = predicted - allowed, predicted + allowed
    if low <= estimate.low and estimate.high <= high:
        return "agrees"
    return "differs" if estimate.high < low or high < estimate.low else "inconclusive"
