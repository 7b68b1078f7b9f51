"""What it costs to simulate a plant, tick by tick and on a long record."""

import time

import numpy as np
from scipy.integrate import solve_ivp

from rig.linear import linearize
from rig.plants import Stepper, load_plant, simulate, steady_state
from tests.benchmarks.figures import Figure

TICKS = 3600


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def measure():
    tank = load_plant("gravity-tank")
    rest = steady_state(tank)
    flows = (5e-5 + 5e-6 * np.sin(np.arange(TICKS) / 60)).tolist()

    def tick_by_tick():
        stepper = Stepper(tank, rest)
        for flow in flows:
            stepper.set({"F_in": flow})
            stepper.advance(1.0)
            stepper.read()

    def with_scipy():
        level = [rest["h"]]
        for flow in flows:
            level = solve_ivp(
                lambda _, h, flow=flow: (flow - 1.118e-4 * h**0.5) / 0.015,
                (0, 1),
                level,
                rtol=1e-9,
                atol=1e-11,
            ).y[:, -1]

    ours, theirs = (1e6 * seconds(work) / TICKS for work in (tick_by_tick, with_scipy))
    tick = Figure(
        "One tick of a virtual tank's physics",
        f"{ours:.0f} µs",
        f"solve_ivp: {theirs:.0f} µs",
        ours / theirs,
    )
    rows = np.arange(1e6)
    step, wave = np.where(rows > 100, 5.5e-5, 5e-5), 5e-5 + 5e-6 * np.sin(rows / 60)
    model = linearize(tank)
    long_records = {
        "one step, nonlinear": lambda: simulate(tank, rows, {"F_in": step}, rest),
        "a new input in each row, nonlinear": lambda: simulate(tank, rows, {"F_in": wave}, rest),
        "a new input in each row, linear": lambda: model.respond(rows, {"F_in": wave}),
    }
    return [
        tick,
        *(
            Figure(f"A tank on 10⁶ rows: {name}", f"{seconds(work):.2g} s")
            for name, work in long_records.items()
        ),
    ]
