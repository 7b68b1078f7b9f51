"""From the checks and the diagnosis to a pair's verdict and its ranked causes."""

from dataclasses import dataclass, replace

from rig.analysis.comparison import wording
from rig.analysis.comparison.diagnosis import Diagnosis, Finding
from rig.analysis.comparison.log import Log
from rig.analysis.comparison.results import Cause, PairComparison, Verdict, combined
from rig.analysis.comparison.theory import Theory

# In time constants: a test shorter than the first never agrees, and one shorter than the second
# has its length to blame for wide intervals.
_LEAST_LENGTH = 1.5
_FULL_LENGTH = 3.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known about one output. Sizes are in its unit."""

    log: Log
    theory: Theory
    diagnosis: Diagnosis | None
    tolerance: float
    duration: float  # of the test
    tau: float
    response: float  # how far the output moves in the test, or should have
    nonlinearity: float  # how far apart the linear and the nonlinear model end up
    reaches_bound: bool  # the nonlinear model itself overflows or runs dry


def judge(pair: PairComparison, evidence: Evidence) -> PairComparison:
    verdict, causes = _Judge(pair, evidence).decide()
    unique = {cause.name: cause for cause in reversed(causes)}
    ranked = tuple(unique[name] for name in dict.fromkeys(cause.name for cause in causes))
    pair = replace(pair, verdict=verdict, diagnosis=ranked)
    return replace(pair, summary=wording.summary(pair, evidence.tolerance))


class _Judge:
    def __init__(self, pair: PairComparison, evidence: Evidence) -> None:
        self._pair, self._evidence = pair, evidence
        self._tolerated = evidence.tolerance * evidence.response
        diagnosis = evidence.diagnosis
        self._findings = diagnosis.findings if diagnosis else []
        self._unsettled = diagnosis.unsettled[pair.output] if diagnosis else 0.0
        self._lag = self._time_to_respond()

    def decide(self) -> tuple[Verdict, list[Cause]]:
        pair, evidence = self._pair, self._evidence
        if not evidence.log.moved:
            moving = evidence.response > 6 * evidence.log.noise[pair.output]
            return "inconclusive", [wording.no_test(moving=moving)]
        found = [each for each in self._findings if each.convincing and self._effect(each) > 0.25]
        unsettled = self._unsettled > self._tolerated
        short = evidence.duration < _LEAST_LENGTH * self._lag
        bent = evidence.nonlinearity / self._tolerated if self._tolerated else 0.0

        verdict = combined([check.verdict for check in pair.checks.values()])
        blamed = [each for each in found if each.explanations[0].suspect.cause != "unsettled-start"]
        # Three numbers can match while the curve does not, and a misfit widens their intervals.
        if any(self._effect(each) > (1.5 if verdict == "agrees" else 1) for each in blamed):
            verdict = "differs"
        elif verdict == "inconclusive" and bent > 2 and self._bench_bends():
            verdict = "inconclusive" if unsettled else "differs"
        elif verdict == "agrees" and evidence.log.stirred and not short:
            pass  # An input that keeps moving needs no rest to measure from.
        elif not blamed and (unsettled or short or (found and verdict == "differs")):
            verdict = "inconclusive"
        if verdict == "agrees":
            return verdict, []

        causes = [cause for each in found for cause in self._causes(each)]
        if unsettled:
            causes.append(wording.unsettled(self._unsettled, pair.output, evidence.log))
        bends = self._bends() if bent > 0.4 else []
        weak = self._weaknesses(short=short)
        if found and bent > 4 * max(map(self._effect, found)):
            causes = bends + causes
        elif verdict == "differs" and not causes and bent < 0.7:
            causes = self._hunches() + bends
        elif verdict == "differs" or bent > 1 and self._bench_bends():
            causes += bends
        causes += weak + bends
        return verdict, causes or self._hunches() or [self._too_noisy()]

    def _time_to_respond(self) -> float:
        """The model's, unless the bench is surely slower or surely faster."""
        predicted, measured = self._pair.predicted, self._pair.measured.get("tau")
        if self._pair.model == "integrator":
            return 0.0
        tau = predicted.tau or self._evidence.tau
        if measured and predicted.tau and self._pair.checks["tau"].verdict == "differs":
            tau = min(max(tau, measured.low), measured.high)
        return tau + predicted.delay

    def _effect(self, finding: Finding) -> float:
        """In tolerances."""
        return finding.effects[self._pair.output] / self._tolerated if self._tolerated else 0.0

    def _bench_bends(self) -> bool:
        """The record itself prefers the nonlinear model."""
        return self._pair.rmse["nonlinear"] < 0.8 * self._pair.rmse["linear"]

    def _bends(self) -> list[Cause]:
        evidence = self._evidence
        bends = [wording.nonlinearity(evidence.nonlinearity, self._pair, evidence.log)]
        return [wording.bound_reached(), *bends] if evidence.reaches_bound else bends

    def _causes(self, finding: Finding) -> list[Cause]:
        return wording.explained(finding, self._evidence.theory, self._evidence.log)

    def _hunches(self) -> list[Cause]:
        return [cause for finding in self._findings for cause in self._causes(finding)]

    def _weaknesses(self, *, short: bool) -> list[Cause]:
        """What keeps the record from settling the matter."""
        pair, evidence = self._pair, self._evidence
        too_short = [wording.too_short(evidence.duration, self._lag)]
        if not pair.checks:
            return too_short if short or not evidence.diagnosis else [wording.no_response()]
        vague = any(
            check.verdict == "inconclusive" and pair.measured[name].margin > 0.4 * check.allowed
            for name, check in pair.checks.items()
        )
        if not (vague or short):
            return []
        noisy = evidence.log.noise[pair.output] > 0.02 * evidence.response
        if evidence.duration < _FULL_LENGTH * self._lag:
            return too_short + [self._too_noisy()] * noisy
        # Where something else was found, that is what widened the intervals.
        return [self._too_noisy()] * (noisy or not any(each.convincing for each in self._findings))

    def _too_noisy(self) -> Cause:
        return wording.too_noisy(self._pair, self._evidence.response, self._evidence.log)
