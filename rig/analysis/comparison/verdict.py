"""From the checks and the diagnosis to a pair's verdict and its ranked causes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rig.analysis.comparison import wording
from rig.analysis.comparison.diagnosis import Diagnosis, Finding
from rig.analysis.comparison.log import FEWEST_ROWS, Log, extent
from rig.analysis.comparison.results import DEAD, Cause, PairComparison, Verdict
from rig.analysis.comparison.theory import Theory

# In time constants: a test shorter than the first never agrees, and one shorter than the second
# has its length to blame for wide intervals.
_LEAST_LENGTH = 1.5
_FULL_LENGTH = 3.0
# Noise, as a share of the response.
_DROWNED = 0.15


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known about one output. Sizes are in its unit."""

    log: Log
    theory: Theory
    diagnosis: Diagnosis | None
    seemed_at_rest: bool  # from the rows before the test alone
    tolerance: float
    duration: float  # of the test
    tau: float
    response: float  # how far the output moves in the test, or should have
    nonlinearity: float  # how far apart the linear and the nonlinear model end up
    overflows: bool  # the nonlinear model itself reaches a rim


def judge(pair: PairComparison, evidence: Evidence) -> PairComparison:
    case = _Case(pair, evidence)
    verdict, checks = case.verdict(), pair.checks
    if verdict == "inconclusive":
        # Whatever makes the record untrustworthy does so for each of its numbers.
        checks = {
            name: check._replace(verdict=verdict) if check.verdict == "differs" else check
            for name, check in checks.items()
        }
    causes: dict[str, Cause] = {}
    for cause in case.causes(verdict) if verdict != "agrees" else ():
        causes.setdefault(cause.name, cause)
    pair = replace(pair, verdict=verdict, checks=checks, diagnosis=tuple(causes.values()))
    return replace(pair, summary=wording.summary(pair, evidence.tolerance))


class _Case:
    """Effects are counted in tolerances: 1 is the tolerance times the response."""

    def __init__(self, pair: PairComparison, evidence: Evidence) -> None:
        self._pair, self._evidence = pair, evidence
        self._tolerated = evidence.tolerance * evidence.response or math.inf
        diagnosis = evidence.diagnosis
        findings = diagnosis.findings if diagnosis else []
        self._findings = [
            each for each in findings if each.is_suggestive and self._effect(each) > 0.25
        ]
        self._found = [each for each in self._findings if each.convincing]
        self._left_to_settle = diagnosis.unsettled[pair.output] if diagnosis else 0.0
        # A loop is expected to be still at work when its setpoint changes.
        self._unsettled = self._left_to_settle > self._tolerated and not evidence.log.automatic
        self._noise = evidence.log.noise[pair.output] / (evidence.response or math.inf)
        self._unsettled &= not (evidence.seemed_at_rest and self._noise > _DROWNED)
        self._lag = self._time_to_respond()
        self._short = evidence.duration < _LEAST_LENGTH * self._lag
        self._bend = evidence.nonlinearity / self._tolerated
        # The record itself prefers the nonlinear model.
        self._bends = self._bend > 1 and pair.rmse["nonlinear"] < 0.8 * pair.rmse["linear"]
        self._is_followed = pair.rmse["nonlinear"] < 1.2 * max(
            pair.rmse["refitted"], evidence.log.noise[pair.output]
        )

    def verdict(self) -> Verdict:
        if not self._evidence.log.moved:
            return "inconclusive"
        checked = self._pair.checked
        faults = [each for each in self._found if each.cause != "unsettled-start"]
        # Three numbers can match while the curve does not, and a misfit widens their intervals.
        if any(self._effect(each) > (1.5 if checked == "agrees" else 1) for each in faults):
            return "differs"
        if faults and checked == "differs":
            return checked
        if self._short or (self._found and checked == "differs"):
            return "inconclusive"
        if self._unsettled:
            # An input that keeps moving needs no rest to measure from.
            return checked if self._evidence.log.stirred else "inconclusive"
        if checked == "inconclusive" and self._bends and self._bend > 2:
            return "differs"
        # In this much noise a fit can be sure of nonsense, unless the models bear it out.
        if checked == "differs" and self._noise > _DROWNED and self._bend < 1:
            return "inconclusive"
        # So it can on a response of a few counts, which the model follows as well as the fit does.
        if checked == "differs" and self._is_followed and self._bend < 0.7:
            return "inconclusive"
        return checked

    def causes(self, verdict: Verdict) -> list[Cause]:
        pair, evidence = self._pair, self._evidence
        if not evidence.log.moved:
            log = evidence.log
            begun = any(np.ptp(values) for values in log.inputs.values())
            moving = extent(log.outputs[pair.output]) > 6 * log.noise[pair.output]
            return [wording.no_test(moving=moving and not begun and len(log.time) > FEWEST_ROWS)]
        share = pair.gain_ratio if pair.checks else 0.0
        if verdict == "differs" and share is not None and share < DEAD:
            # On a dead or reversed bench, the summary says where to look. Only a cause that
            # accounts for all of it, as a drift against the step can, is worth naming besides.
            if whole := self._explained([each for each in self._found if each.alone]):
                return whole[:1]
            stuck = [each for each in self._explained(self._found) if each.name == "saturation"]
            return stuck if share > -DEAD else []
        causes = self._explained(self._found)
        if self._unsettled:
            causes.append(wording.unsettled(self._left_to_settle, pair.output, evidence.log))
        bends = [wording.nonlinearity(evidence.nonlinearity, pair, evidence.log)]
        bends = [wording.bound_reached(), *bends] if evidence.overflows else bends
        slight = all(self._effect(each) < min(1, self._bend / 3) for each in self._found)
        if self._bends and slight and not self._unsettled:
            causes = bends + causes
        elif verdict == "differs" and not causes:
            causes = bends if self._bend > 0.7 else self._explained(self._findings)
        causes += self._weaknesses(verdict)
        if self._bend > (1 if causes else 0.3):
            causes += bends
        return causes or self._explained(self._findings) or self._unexplained(verdict)

    def _time_to_respond(self) -> float:
        """The model's, unless the bench is surely slower or surely faster."""
        predicted, measured = self._pair.predicted, self._pair.measured.get("tau")
        if self._pair.model == "integrator" or "response" in self._pair.checks:
            return 0.0
        tau = predicted.tau or self._evidence.tau
        if (
            measured
            and "tau" in self._pair.checks
            and self._pair.checks["tau"].verdict == "differs"
        ):
            tau = min(max(tau, measured.low), measured.high)
        return tau + predicted.delay

    def _effect(self, finding: Finding) -> float:
        path = self._pair.input, self._pair.output
        return 0.0 if path in finding.spared else finding.effects[path[1]] / self._tolerated

    def _explained(self, findings: list[Finding]) -> list[Cause]:
        theory, log = self._evidence.theory, self._evidence.log
        return [cause for finding in findings for cause in wording.explained(finding, theory, log)]

    def _weaknesses(self, verdict: Verdict) -> list[Cause]:
        """What keeps the record from settling the matter."""
        pair, evidence = self._pair, self._evidence
        too_short = [wording.too_short(evidence.duration, self._lag)]
        if self._short or not evidence.diagnosis:
            return too_short
        if not pair.checks:
            return [] if verdict == "differs" else [wording.no_response()]
        vague = self._noise > _DROWNED or any(
            check.verdict == "inconclusive" and pair.measured[name].margin > 0.4 * check.allowed
            for name, check in pair.checks.items()
            if name in pair.measured
        )
        if verdict == "differs" or not vague:
            return []
        too_noisy = [self._too_noisy()] if self._noise > 0.02 else []
        if evidence.duration < _FULL_LENGTH * self._lag:
            return too_short + too_noisy
        return too_noisy

    def _unexplained(self, verdict: Verdict) -> list[Cause]:
        return [] if verdict == "differs" else [self._too_noisy()]

    def _too_noisy(self) -> Cause:
        return wording.too_noisy(self._pair, self._evidence.response, self._evidence.log)
