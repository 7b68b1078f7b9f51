"""The speed of a fit: against the way that courses teach it, and on a million rows."""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path
from time import process_time

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import interp1d
from scipy.optimize import minimize

from rig.analysis.identification import identify
from rig.analysis.identification.responses import simulate
from tests.benchmarks.figures import Figure
from tests.fitting.records import prbs, response, save

# The child reports for itself, in kilobytes on Linux.
COMMAND = """
import resource, sys
from rig.cli.main import main
assert main(["fit", sys.argv[1], "--json"]) == 0
used = resource.getrusage(resource.RUSAGE_SELF)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def peer_fit(time, values, output, row_by_row):
    """From a student's guess, with the offset free. Returns the RMSE.

    Courses interpolate the input and call `odeint` for each row. One call for all rows, with
    the input looked up by index, is far quicker, but its ragged cost stops the search early.
    """
    interpolated = interp1d(
        time, values, "previous", bounds_error=False, fill_value=(0, values[-1])
    )

    def indexed(t):
        return values[min(max(int(t), 0), len(values) - 1)]

    def cost(guess):
        gain, tau, delay, offset = guess

        def rate(y, t, lookup):
            return (gain * lookup(t - delay) - y[0]) / tau

        if row_by_row:
            states = [0.0]
            for span in pairwise(time):
                states.append(odeint(rate, states[-1], span, (interpolated,))[-1, 0])
        else:
            # Without a longest step, the solver leaps over the change in the input.
            states = odeint(rate, 0, time, (indexed,), hmax=20)[:, 0]
        return np.sum((offset - output + states) ** 2)

    bounds = [(0, 5), (1, 1000), (0, 100), (0, 50)]
    found = minimize(
        cost, [0.5, 120, 10, output[0]], bounds=bounds, method="SLSQP" if row_by_row else None
    )
    return np.sqrt(found.fun / len(time))


def timed(work, repeats):
    times = []
    for _ in range(repeats):
        start = process_time()
        result = work()
        times.append(process_time() - start)
    return min(times), result


def against_the_course():
    time = np.arange(1000.0)
    values = 50.0 * (time >= 60)
    output = (
        22 + response(time, values, 0.62, 148, 17) + np.random.default_rng(1).normal(0, 0.1, 1000)
    )
    ours, fit = timed(lambda: identify(time, output, [values], "fopdt"), 9)
    for form, row_by_row in (("row by row, as taught", True), ("in one call", False)):
        theirs, error = timed(partial(peer_fit, time, values, output, row_by_row), 1)
        yield Figure(
            "First order plus dead time, 1,000 rows",
            f"{ours * 1e3:.0f} ms with intervals, RMSE {fit.rmse:.5f}",
            f"`minimize` around `odeint` {form}: {theirs:.2f} s, RMSE {error:.5f}",
            ours / theirs,
            "at most 0.05×, error no larger",
            bool(ours * 20 <= theirs and fit.rmse <= error * (1 + 1e-6)),
        )


def whole_command(rows):
    """CPU seconds and megabytes, for an input that changes in every row: the slowest case."""
    rng, time = np.random.default_rng(1), np.arange(rows) / 10
    values = 40 + 20 * prbs(rng, rows, 3000) + rng.normal(0, 0.5, rows)
    output = 22 + simulate(time, values, gain=0.62, tau=148, delay=17) + rng.normal(0, 0.1, rows)
    with tempfile.TemporaryDirectory() as folder:
        path = save(
            Path(folder, "log.csv"), time=time, heater=values.round(2), temp=output.round(3)
        )
        printed = subprocess.check_output([sys.executable, "-c", COMMAND, path], text=True)
    return map(float, printed.split()[-2:])


def measure():
    (short, small), (long, large) = whole_command(10**5), whole_command(10**6)
    return [
        *against_the_course(),
        Figure(
            "`rig fit` on a CSV file of 10⁶ rows",
            f"{long:.1f} s, {large:.0f} MB",
            f"10⁵ rows: {short:.1f} s, {small:.0f} MB",
            long / short,
            "at most 12×; under 25 s and 500 MB",
            long < min(12 * short, 25) and large < 500,
        ),
    ]
