"""100,000 seeded exchanges, 5 % of them hit by a fault."""

import itertools
import random
from collections import Counter

import pytest

from rig.drivers.link import Backlog
from tests.drivers.rigs import (
    ASCII,
    LINE,
    RTU,
    RTU_OVER_TCP,
    TCP,
    Wired,
    output,
    register,
    rig,
)

TIMEOUT, GAP, DRIFT = 0.1, 0.005, 1000
# Far apart, so that one sensor's value cannot pass for another's. All rise, so an old one shows.
STARTS = {"a": 0, "b": 10**8, "c": 2 * 10**8}
KINDS = ["silence", "bad-crc", "split-frame", "stray-bytes", "wrong-reply", "exception", "echo"]
FAULTS = [{"kind": kind} for kind in KINDS] + [
    {"kind": "split-frame", "delay": 1.3 * TIMEOUT},
    *({"kind": "late-reply", "delay": it * TIMEOUT} for it in (1.02, 1.5, 2.5, 8)),
]
DEVICES = {
    "rtu": (RTU, 40_000),
    "ascii": (ASCII, 15_000),
    "tcp": (TCP, 15_000),
    "rtu-over-tcp": (RTU_OVER_TCP, 15_000),
    "line": (LINE | {"identity": {"request": "ID?", "reply": "Sketch"}}, 15_000),
}


def faulty(device):
    if device["protocol"] == "line":
        sensors = {name: {"request": f"{name}?"} for name in STARTS}
        pump = {"command": "P {value}", "confirm": "OK {value}", "safe": 0}
    else:
        sensors = {
            name: register("holding", 10 * at, "uint32") for at, name in enumerate(STARTS, 1)
        }
        pump = output(0, "uint32")
    virtual = {
        "sensors": {name: {"value": start, "drift": DRIFT} for name, start in STARTS.items()},
        "faults": [fault | {"chance": 0.0515 / len(FAULTS)} for fault in FAULTS],
    }
    return Wired(rig(device, sensors, {"pump": pump}, virtual=virtual, period=0.01), seed=1)


def exercise(wired, exchanges):
    chance, count, tap = random.Random(2), Counter(), wired.taps["io"]

    def timed(call, *arguments):
        tap.times.clear()
        started, result = wired.clock.now(), call(*arguments)
        moments = [started, *tap.times, wired.clock.now()]
        longest = max(later - earlier for earlier, later in itertools.pairwise(moments))
        # The drivers send no more than a few requests for each block.
        count["overdue"] += len(tap.times) > 13 or longest > TIMEOUT + 2 * GAP
        return started, result

    while len(wired.sent) < exchanges:
        if chance.random() < 0.002:
            wired.bench.inject(
                chance.choice(["unplug", "reboot"]), duration=chance.uniform(0.01, 1)
            )
        started, readings = timed(wired.read)
        for name, reading in readings.items():
            if reading.value is None:
                count["gaps" if reading.fault else "unexplained"] += 1
            else:
                when = (reading.value - STARTS[name]) / DRIFT
                count[
                    "good" if started - 0.002 <= when <= wired.clock.now() + 0.002 else "wrong"
                ] += 1
        _, written = timed(wired.write, {"pump": chance.randrange(10**6)})
        count["wrong"] += written["pump"].value not in (None, wired.truth("pump"))
        wired.wait(chance.choice([0.005, 0.005, 0.05, 0.2]))
    return count


@pytest.mark.parametrize(("device", "exchanges"), DEVICES.values(), ids=DEVICES)
def test_no_wrong_value_is_good_and_no_exchange_is_overdue(device, exchanges):
    count = exercise(faulty(device), exchanges)
    assert (count["wrong"], count["overdue"], count["unexplained"]) == (0, 0, 0)
    assert 0.02 < count["gaps"] / count["good"] < 0.3


def test_a_driver_that_forgets_what_it_is_owed_fails_this(monkeypatch):
    def forgetful(backlog, reply):
        backlog[:] = [reply]

    monkeypatch.setattr(Backlog, "expect", forgetful)
    assert exercise(faulty(RTU), 3000)["wrong"] > 0
