"""`python -m tests.benchmarks [TOPIC...]` prints each figure beside its peer's, from one run."""

import importlib
import os
import sys
from pathlib import Path


def main(asked):
    topics = [path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")]
    if unknown := set(asked) - set(topics):
        sys.exit(f"No topic {', '.join(unknown)}. Choose from: {', '.join(sorted(topics))}.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| Work | process-rig | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    missed = False
    for topic in asked or sorted(topics):
        for figure in importlib.import_module(f"tests.benchmarks.bench_{topic}").measure():
            ratio = "" if figure.ratio is None else f"{figure.ratio:.3g}"
            met = "" if figure.met is None else "yes" if figure.met else "no"
            cells = (figure.work, figure.ours, figure.peer, ratio, figure.target, met)
            print(f"| {' | '.join(cells)} |", flush=True)
            missed |= met == "no"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
