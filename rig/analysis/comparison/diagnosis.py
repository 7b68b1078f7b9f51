"""Finds the fewest changes to the nonlinear model that make it follow the record."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from rig.analysis.comparison.baseline import Baseline
from rig.analysis.comparison.log import Log, Signals, rms
from rig.analysis.comparison.suspects import Suspect, all_suspects
from rig.analysis.comparison.theory import Theory
from rig.analysis.comparison.trials import Guess, Trial, Trials, Unknown
from rig.analysis.uncertainty import Estimate, improves
from rig.errors import InputError

_BLOCKS = 300
_BLOCKS_PER_TAU = 12
_MOST_BLOCKS = 600
_MOST_FINDINGS = 3
# What a fit leaves over, as a share of the response.
_NEGLIGIBLE, _UNEXPLAINED = 0.005, 0.02
# How many suspects are fitted in full, for the first finding and for the later ones.
_TRIED_FIRST, _TRIED_LATER = 20, 5
# In units of chi-squared: what it costs to blame a level on a sensor's offset, how much better a
# suspect must fit than none, and how close to the best it must come to be named beside it.
_OFFSET = 6.0
_CONVINCING = 12.0
_AS_GOOD = 6.0


@dataclass(frozen=True, eq=False)
class Explanation:
    suspect: Suspect
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class Finding:
    """One change, and the others that would explain the record as well. The likeliest is first."""

    explanations: list[Explanation]
    # For each output: how far the change moves the curve during the test.
    effects: dict[str, float]
    # The paths, as input and output, that it does not touch.
    spared: set[tuple[str, str]]
    convincing: bool
    alone: bool = True  # it accounts for the whole difference

    @property
    def cause(self) -> str:
        return self.explanations[0].suspect.cause

    @property
    def is_suggestive(self) -> bool:
        """Convincing, or at least with an interval that leaves out 'no change'."""
        best = self.explanations[0]
        return (
            self.convincing
            or not best.estimate.low <= best.suspect.unknown.usual <= best.estimate.high
        )


@dataclass(frozen=True, eq=False)
class Diagnosis:
    findings: list[Finding]
    # For each output: how far it would still have moved had the test never begun.
    unsettled: dict[str, float]


def diagnose(
    log: Log, theory: Theory, baseline: Baseline, *, at_rest: bool, agrees: bool
) -> Diagnosis:
    """`at_rest`: the bench was steady in the first row. `agrees`: every check has passed."""
    reach = baseline.tau * _MOST_BLOCKS / _BLOCKS_PER_TAU + _BLOCKS * log.period
    began = float(log.time[baseline.start])
    first = log.row_at(began - reach / 3)
    part = log.rows(first, log.row_at(log.time[first] + reach))
    blocks = max(_BLOCKS, int(_BLOCKS_PER_TAU * np.ptp(part.time) / baseline.tau))
    trials = Trials(theory, part, min(blocks, _MOST_BLOCKS))
    given = trials.offsets()
    if first or not at_rest or baseline.singular or theory.plant.integrating:
        given |= trials.free_readings()
    search = _Search(trials, given, float(log.time[baseline.first]))
    findings = []
    if search.leaves_a_pattern() or not agrees:
        seen = baseline.start > 0 or not baseline.at_rest
        findings = search.findings(all_suspects(trials, given, baseline.tau, seen=seen))
    if len(findings) > 1 or search.leaves_a_pattern(_UNEXPLAINED):
        findings = [replace(finding, alone=False) for finding in findings]
    return Diagnosis(findings, search.left_to_settle(began))


class _Search:
    """Adds the best suspect for as long as one is convincing."""

    def __init__(self, trials: Trials, given: Guess, compared_from: float) -> None:
        self._trials, self._given, self._from = trials, given, compared_from
        self.best = self._plain = trials.fit(given)

    def findings(self, suspects: list[Suspect]) -> list[Finding]:
        rounds: list[list[tuple[Suspect, Trial]]] = []
        while suspects and len(rounds) < _MOST_FINDINGS:
            most = _TRIED_LATER if rounds else _TRIED_FIRST
            tried = (
                suspects if len(suspects) <= most else sorted(suspects, key=self._promise)[:most]
            )
            ranked, convincing = self._rank(tried)
            if not convincing:
                if not rounds and ranked:
                    return [self._finding(ranked, ranked[0][1], self.best, convincing=False)]
                break
            rounds.append(ranked)
            self.best = ranked[0][1]
            suspects = [each for each in suspects if each is not ranked[0][0]]
            if not self.leaves_a_pattern():
                break
        if len(rounds) == 1:
            return [self._finding(rounds[0], self.best, self._plain, convincing=True)]
        return self._needed_together(rounds)

    def leaves_a_pattern(self, share: float = _NEGLIGIBLE) -> bool:
        """Whether what is left is more than noise, and large enough to matter."""
        readings, sizes = self._trials.digest.readings, self._trials.sizes
        return self.best.correlation > 0.15 and any(
            rms(readings[name] - curve) > share * sizes[name]
            for name, curve in self.best.curves.items()
        )

    def left_to_settle(self, began: float) -> dict[str, float]:
        trials, digest = self._trials, self._trials.digest
        last = int(np.searchsorted(digest.grid, began)) - 1
        held = {}
        for name, values in digest.inputs.items():
            level = values[last] if last >= 0 else trials.log.first_inputs[name]
            held[name] = np.where(digest.grid < began, values, level)
        steady = {key: value for key, value in self.best.values.items() if key.kind != "drift"}
        return self._ranges(trials.curves(steady, held), began)

    def _needed_together(self, rounds: list[list[tuple[Suspect, Trial]]]) -> list[Finding]:
        """A later finding may have made an earlier one needless."""
        findings = []
        for ranked in rounds:
            suspect = ranked[0][0]
            values = self.best.values.items()
            without = self._trials.fit({k: v for k, v in values if k not in suspect.guesses[0]})
            if self._convinces(self.best, without):
                ranked = [(suspect, self.best), *(ranked[1:] if ranked is rounds[-1] else [])]
                findings.append(self._finding(ranked, self.best, without, convincing=True))
            else:
                self.best = without
        sizes = self._trials.sizes
        return sorted(findings, key=lambda found: -max(found.effects[k] / sizes[k] for k in sizes))

    def _rank(self, suspects: list[Suspect]) -> tuple[list[tuple[Suspect, Trial]], bool]:
        """The best suspect with those about as good, and whether they beat having none."""
        tried = []
        for suspect in suspects:
            with contextlib.suppress(InputError):
                tried.append((suspect, self._try(suspect)))
        if not tried:
            return [], False
        noise = self._noise(min((trial for _, trial in tried), key=lambda trial: trial.misfit))
        scores = {}
        for suspect, trial in tried:
            unknown = suspect.unknown
            # Of two parameters that would each do, the one that needs the smaller change.
            change = abs(unknown.position(trial.values[unknown])) if unknown.scale is None else 0.5
            scores[suspect] = self._score(trial, noise) + suspect.penalty + 0.5 * change
        tried.sort(key=lambda each: scores[each[0]])
        # A suspect that changes nothing, or only a level, explains no difference in the dynamics.
        tried = [each for each in tried if self._moves(each[1], self.best)]
        close = [each for each in tried if scores[each[0]] < scores[tried[0][0]] + _AS_GOOD]
        return close[:4], bool(close) and self._convinces(close[0][1], self.best)

    def _promise(self, suspect: Suspect) -> float:
        """The misfit that a suspect would leave if its effect were linear: one run, not a fit."""
        best, misfits = self.best, []
        for guess in suspect.guesses:
            nudged = {
                key: key.value(key.position(value) + 0.02) if value == key.usual else value
                for key, value in guess.items()
            }
            change = self._trials.residuals(best.values | nudged) - best.residuals
            columns = np.column_stack([best.jacobian, change])
            columns /= np.linalg.norm(columns, axis=0) + 1e-300
            left = best.residuals - columns @ np.linalg.lstsq(columns, best.residuals)[0]
            misfits.append(float(left @ left))
        return min(misfits) * (1 + 1e-3 * suspect.penalty)

    def _try(self, suspect: Suspect) -> Trial:
        guesses = ({**self.best.values, **guess} for guess in suspect.guesses)
        starts = [min(guesses, key=self._centred_misfit)]
        # A large offset may stand in for a wrong constant, and lead its fit astray.
        offsets = (key.position(v) for key, v in starts[0].items() if key.kind == "offset")
        if suspect.unknown.kind == "constant" and max(map(abs, offsets)) > 0.2:
            fresh = {**starts[0], **self._given}
            level = {key: value for key, value in fresh.items() if key.kind != "offset"}
            starts.append(fresh | self._trials.fit(level).values)
        return min(map(self._trials.fit, starts), key=lambda trial: trial.misfit)

    def _centred_misfit(self, guess: Guess) -> float:
        blocks = self._trials.by_output(self._trials.residuals(guess))
        return float(sum(block.var() * len(block) for block in blocks))

    def _score(self, trial: Trial, noise: float) -> float:
        """Chi-squared. A suspect that also accounts for the resting level is the likelier."""
        offsets = np.array([unknown.kind == "offset" for unknown in trial.values])
        positions = np.array([key.position(value) for key, value in trial.values.items()])
        misses = trial.residuals + trial.jacobian[:, offsets] @ positions[offsets]
        others = trial.jacobian[:, ~offsets]
        misses -= others @ np.linalg.lstsq(others, misses, rcond=1e-4)[0]
        return min(float(misses @ misses) / noise, trial.misfit / noise + _OFFSET)

    def _convinces(self, rich: Trial, simple: Trial) -> bool:
        gained = (simple.misfit - rich.misfit) / self._noise(rich)
        return gained > _CONVINCING and improves(simple.residuals, rich.residuals, rich.jacobian)

    def _moves(self, trial: Trial, other: Trial) -> bool:
        effects = self._effects(trial.curves, other.curves)
        steps, sizes = self._trials.log.steps, self._trials.sizes
        return any(effects[name] > max(1e-3 * sizes[name], steps[name]) for name in effects)

    def _effects(self, curves: Signals, others: Signals) -> dict[str, float]:
        return self._ranges({name: curves[name] - others[name] for name in curves}, self._from)

    def _ranges(self, curves: Signals, since: float) -> dict[str, float]:
        parts = {
            name: curves[name][times >= since] for name, times in self._trials.digest.times.items()
        }
        return {name: float(np.ptp(part)) if len(part) else 0.0 for name, part in parts.items()}

    @staticmethod
    def _noise(trial: Trial) -> float:
        """The variance that white noise would need to mislead a fit as much as these residuals."""
        correlation = min(max(trial.correlation, 0), 0.9)
        return max(trial.misfit / len(trial.residuals) * (1 + correlation) / (1 - correlation), 0.3)

    def _finding(
        self, ranked: list[tuple[Suspect, Trial]], rich: Trial, simple: Trial, *, convincing: bool
    ) -> Finding:
        explanations = [
            Explanation(suspect, estimate(self._trials, trial, suspect.unknown))
            for suspect, trial in ranked
        ]
        effects = self._effects(rich.curves, simple.curves)
        return Finding(explanations, effects, self._spared(ranked[0][0], rich), convincing)

    def _spared(self, suspect: Suspect, trial: Trial) -> set[tuple[str, str]]:
        """The paths, as input and output, that a suspect leaves as they are."""
        trials, log, unknown = self._trials, self._trials.log, suspect.unknown
        paths = {(source, target) for source in log.moved for target in log.outputs}
        if unknown.name in log.outputs and unknown.kind not in ("constant", "state", "reading"):
            return {path for path in paths if path[1] != unknown.name}
        if len(paths) < 2 or unknown.kind in ("state", "reading"):
            return set()
        undone = {key: value for key, value in trial.values.items() if key != unknown}
        held = {name: np.full(len(trials.digest.grid), u) for name, u in log.first_inputs.items()}

        def response(guess: Guess, source: str) -> Signals:
            moved = trials.curves(guess, held | {source: trials.digest.inputs[source]})
            return {name: moved[name] - still for name, still in trials.curves(guess, held).items()}

        spared = set()
        for source in log.moved:
            changed, plain = response(trial.values, source), response(undone, source)
            spared |= {
                (source, target)
                for target in log.outputs
                if np.ptp(changed[target] - plain[target]) <= 0.01 * np.ptp(plain[target])
            }
        return spared


def estimate(trials: Trials, trial: Trial, unknown: Unknown) -> Estimate:
    uncertainty = trials.uncertainty(trial.residuals, trial.jacobian)
    return unknown.estimate(
        trial.values[unknown], uncertainty.margin(list(trial.values).index(unknown))
    )
