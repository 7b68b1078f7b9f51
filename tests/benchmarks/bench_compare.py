"""How the time and memory of `rig compare` grow with the length of a run, report included."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from tests.benchmarks.figures import Figure
from tests.rigs import tank_text

PERIOD = 0.1
INPUTS = {
    "square wave": lambda time: 3 + 0.15 * (time // 900 % 2),
    "sine": lambda time: 3 + 0.15 * np.sin(2 * np.pi * np.maximum(time - 300, 0) / 600),
}


def write_run(folder, rows, pump_at):
    """The shipped tank with half as much area again, so that the diagnosis has work to do."""
    moments = PERIOD * np.arange(rows)
    pump, kept = pump_at(moments), np.exp(-PERIOD / 180)
    level = 20 + 13.33 * lfilter([0, 1 - kept], [1, -kept], pump - 3)
    level += np.random.default_rng(1).normal(0, 0.02, rows)
    header = "time [s],level [cm],pump [L/min]"
    table = np.c_[moments, level, pump]
    np.savetxt(folder / "samples.csv", table, "%.8g", ",", header=header, comments="")
    (folder / "rig.yaml").write_text(tank_text(), "utf-8")
    (folder / "run.json").write_text(json.dumps({"format": 1, "status": "completed"}), "utf-8")


def cost(rows, pump_at):
    """Seconds and peak megabytes of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        write_run(Path(folder), rows, pump_at)
        began = time.perf_counter()
        command = [sys.executable, "-m", "rig", "compare", folder, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            answer = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        assert answer["pairs"][0]["causes"][0] == "parameter:A", answer
        per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
        return time.perf_counter() - began, usage.ru_maxrss / per_megabyte


def measure():
    figures = []
    for name, pump_at in INPUTS.items():
        small, large = cost(100_000, pump_at), cost(1_000_000, pump_at)
        for unit, limit, less, more in zip(("s", "MB"), (60, 1000), small, large, strict=True):
            figures.append(
                Figure(
                    f"`rig compare` on 10⁶ rows, {name}",
                    f"{more:.3g} {unit}",
                    f"{less:.3g} {unit} on 10⁵",
                    more / less,
                    f"at most 12×, under {limit} {unit}",
                    more <= 12 * less and more < limit,
                )
            )
    return figures
