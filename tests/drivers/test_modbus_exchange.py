"""A reply is checked in full, and a late one is never taken for the next."""

import ast
import itertools

import pytest

from rig.errors import DeviceError
from tests.drivers.rigs import (
    ASCII,
    RTU,
    RTU_OVER_TCP,
    TCP,
    Wired,
    coil,
    crc,
    holding,
    output,
    register,
    rig,
    scripted,
)
from tests.support import ROOT

LEVEL = {"level": register("input", 0)}
GOOD = crc("01 04 02 00 2A")


def after_greeting(reply):
    replies = itertools.chain([GOOD], itertools.repeat(reply))
    hardware, script = scripted(rig(RTU, LEVEL), lambda _: next(replies))
    hardware.connect()
    return hardware, script


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (b"", "no answer from unit 1 in 100 ms"),
        (crc("02 04 02 00 2A"), "from unit 2"),
        (crc("01 03 02 00 2A"), "function 3"),
        (crc("01 06 00 00 00 2A"), "function 6"),
        (crc("01 04 04 00 2A 00 2B"), "does not match"),
        (GOOD[:-1] + b"\x00", "damaged"),
        (GOOD[:4], "01 04 02 00"),
        (crc("01 84 02"), "input 0 (reference 30001)"),
        ([(0.11, GOOD)], "no answer"),
    ],
)
def test_a_wrong_reply_is_a_gap_with_a_reason_within_the_timeout(reply, reason):
    hardware, script = after_greeting(reply)
    reading = hardware.read()["level"]
    assert reading.value is None
    assert reason in reading.fault
    assert script.clock.now() - script.times[-1] <= 0.1 + 1e-9


@pytest.mark.parametrize(
    "reply",
    [
        b"\x00" + GOOD,
        GOOD + b"\xff",
        [(0, GOOD[:3]), (0.05, GOOD[3:])],
        crc("02 04 02 00 07") + GOOD,
        crc("01 04 02 00 07") + GOOD,
    ],
)
def test_stray_bytes_and_split_frames_do_no_harm(reply):
    assert after_greeting(reply)[0].read()["level"].value == 42


@pytest.mark.parametrize("echo", ["01 06 00 01 00 05", "01 06 00 00 00 06"])
def test_a_write_needs_its_own_address_and_value_back(echo):
    hardware, _ = scripted(
        rig(RTU, actuators={"a": output(0, read_back=False)}), lambda _: crc(echo)
    )
    assert hardware.write({"a": 5})["a"].value is None


def test_a_line_that_never_falls_quiet_does_not_hold_the_loop():
    hardware, script = after_greeting(GOOD)
    for at in range(1000):
        script.say(b"x", at * 0.001)
    assert "never quiet" in hardware.read()["level"].fault
    assert script.clock.now() < 0.12


@pytest.mark.parametrize("device", [RTU, ASCII, TCP, RTU_OVER_TCP], ids=lambda it: it["protocol"])
@pytest.mark.parametrize("delay", [0.105, 0.15, 0.25, 0.45, 1.2])
def test_a_late_reply_never_answers_the_next_question(device, delay):
    values = {"a": 10, "b": 20, "c": 30}
    sensors = {name: register("holding", value) for name, value in values.items()}
    wired = Wired(rig(device, sensors, virtual=holding(**values)))
    wired.bench.inject("late-reply", delay=delay, duration=0.02)
    if device in (TCP, RTU_OVER_TCP):
        wired.bench.inject("split-frame", delay=0.001)
    seen = [wired.values() for _ in range(20)]
    assert seen[0]["a"] is None
    assert all(value in (None, values[name]) for row in seen for name, value in row.items())
    assert seen[-1] == values


def test_a_device_that_is_always_late_never_gives_a_value():
    virtual = {"sensors": {"level": {"drift": 100}}}
    wired = Wired(rig(RTU, LEVEL, {"pump": output(0)}, virtual=virtual))
    wired.bench.inject("late-reply", delay=0.55)
    assert {wired.values()["level"] for _ in range(100)} == {None}


def test_a_device_that_ignores_unknown_registers_recovers_from_a_lost_reply():
    replies = itertools.chain([GOOD, b""], itertools.repeat(GOOD))
    request = crc("01 04 00 00 00 01")
    hardware, _ = scripted(rig(RTU, LEVEL), lambda sent: next(replies) if sent == request else b"")
    hardware.connect()
    assert [hardware.read()["level"].value for _ in range(5)] == [None, None, None, 42, 42]


@pytest.mark.parametrize("declared", [True, False])
def test_an_echoing_adapter_with_no_device_confirms_nothing(declared):
    config = rig(RTU | {"echo": declared}, LEVEL, {"pump": output(0), "relay": coil(0)})
    hardware, _ = scripted(config, lambda sent: sent)
    assert all(hardware.make_safe().values())
    with pytest.raises(DeviceError, match="only the adapter's echo"):
        hardware.connect()
    assert hardware.write({"pump": 5})["pump"].value is None


@pytest.mark.parametrize("address", [0, 0x0300, 0x1000])
def test_an_echoing_adapter_works_without_being_declared(address):
    sensors = {"level": register("holding", address)}
    faults = {"faults": [{"kind": "echo"}]}
    wired = Wired(rig(RTU, sensors, {"pump": output(9)}, virtual=holding(level=42) | faults))
    assert wired.values() == {"level": 42}
    assert wired.write({"pump": 5})["pump"] == (5, None)
    wired.bench.inject("silence")
    assert wired.write({"pump": 6})["pump"].value is None


@pytest.mark.parametrize(
    ("settings", "gap"),
    [({}, 3.5 * 11 / 9600), ({"baud": 115200}, 0.00175), ({"gap": "20 ms"}, 0.02)],
)
def test_units_on_one_bus_keep_the_gap_between_frames(settings, gap):
    devices = {"io": RTU | settings, "two": RTU | settings | {"id": 2}}
    sensors = {"a": register("input", 0), "b": register("input", 0, device="two")}
    wired = Wired(rig(None, sensors, devices=devices, virtual=holding(a=1, b=2)))
    assert wired.values() == {"a": 1, "b": 2}
    first, second = wired.taps["io"].times[-2:]
    assert second - first == pytest.approx(gap)


def test_only_adjacent_registers_are_read_together():
    sensors = {
        "a": register("input", 0),
        "b": register("input", 1, "float32"),
        "c": register("input", 3),
        "d": register("input", 5),
    }
    for settings, blocks in (({}, [(0, 4), (5, 1)]), ({"max_block": 3}, [(0, 3), (3, 1), (5, 1)])):
        wired = Wired(rig(RTU | settings, sensors, virtual=holding(a=1, b=2.5, c=3, d=4)))
        assert wired.values() == {"a": 1, "b": 2.5, "c": 3, "d": 4}
        assert [(frame[3], frame[5]) for frame in wired.sent] == blocks


@pytest.mark.parametrize(
    ("setting", "functions"), [("auto", [15, 16, 6]), (6, [5, 5, 6, 6, 6]), (16, [15, 16, 16])]
)
def test_the_write_function_can_be_chosen(setting, functions):
    actuators = {"a": output(0), "b": output(1), "c": output(7), "d": coil(0), "e": coil(1)}
    wired = Wired(rig(RTU | {"write_function": setting}, actuators=actuators))
    values = {"a": 1, "b": 2, "c": 3, "d": 0, "e": 1}
    wired.write(values)
    assert [frame[1] for frame in wired.sent] == functions
    assert {name: wired.truth(name) for name in values} == values


@pytest.mark.parametrize("code", [1, 2])
def test_a_refused_write_suggests_the_other_function(code):
    wired = Wired(rig(RTU, actuators={"a": output(0)}))
    wired.bench.inject("exception", code=code)
    fault = wired.write({"a": 1})["a"].fault
    assert "write_function: 16" in fault
    assert "holding 0 (reference 40001)" in fault


def test_pymodbus_stays_inside_one_module():
    users = [
        path.name
        for package in ("rig", "firmware_sim")
        for path in (ROOT / package).rglob("*.py")
        if "pymodbus" in (text := path.read_text(encoding="utf-8"))
        and any(
            "pymodbus" in ast.unparse(node)
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.Import | ast.ImportFrom)
        )
    ]
    assert users == ["frames.py"]
