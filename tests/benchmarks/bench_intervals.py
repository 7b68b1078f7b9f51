"""How often the 95 % intervals of a fit hold the truth."""

import numpy as np
from scipy.optimize import curve_fit

from tests.benchmarks.figures import Figure
from tests.fitting.records import coverage, response, step_test

# None of these records is among those of the tests.
SEEDS = range(10_000, 10_400)


def textbook_holds(test):
    def model(time, gain, tau, delay, offset):
        return offset + response(time, test.values, gain, tau, delay)

    truth = list(test.truth.values())
    found, covariance = curve_fit(model, test.time, test.output, [*truth, test.output[0]])
    return np.abs(found[:3] - truth) <= 1.96 * np.sqrt(np.diag(covariance))[:3]


def percentages(shares):
    return ", ".join(f"{100 * share:.1f}" for share in shares) + " %"


def measure():
    figures = []
    for kind in ("white", "correlated", "quantized"):
        ours = coverage(kind, SEEDS).values()
        theirs = np.mean([textbook_holds(step_test(seed, kind)) for seed in SEEDS], axis=0)
        figures.append(
            Figure(
                f"Coverage of gain, tau and delay: {len(SEEDS)} step tests, {kind} noise",
                percentages(ours),
                f"`curve_fit`: {percentages(theirs)}",
                target="90 to 99 %",
                met=all(0.9 <= share <= 0.99 for share in ours),
            )
        )
    return figures
