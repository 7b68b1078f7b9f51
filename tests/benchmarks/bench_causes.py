"""How often the first cause named is the hidden one, and how often a healthy bench is blamed."""

import tempfile
from collections import Counter

from tests.benchmarks.figures import Figure
from tests.comparison.benches import CAUSES, examine

# The thresholds of the diagnosis were chosen on seeds below 100.
SEEDS = range(1000, 1024)
HEALTHY_SEEDS = range(2000, 2120)


def outcome(seed, cause):
    with tempfile.TemporaryDirectory() as folder:
        return examine(seed, cause, folder)


def measure():
    right = Counter()
    for cause in CAUSES:
        for name, pair in (outcome(seed, cause) for seed in SEEDS):
            right[cause] += pair.causes[:1] == [name]
    benches = len(CAUSES) * len(SEEDS)
    verdicts = Counter(outcome(seed, None)[1].verdict for seed in HEALTHY_SEEDS)
    return [
        Figure(
            "First cause right",
            f"{right.total()} of {benches}",
            target="90 % or more",
            met=right.total() >= 0.9 * benches,
        ),
        *(Figure(f"… for {cause}", f"{right[cause]} of {len(SEEDS)}") for cause in CAUSES),
        Figure(
            "Healthy benches said to differ",
            f"{verdicts['differs']} of {verdicts.total()} ({verdicts['inconclusive']} undecided)",
            target="5 % or less",
            met=verdicts["differs"] <= 0.05 * verdicts.total(),
        ),
    ]
