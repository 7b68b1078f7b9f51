"""Connecting, making safe, and coming back after a fault."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.errors import DeviceError
from tests.drivers.rigs import (
    ASCII,
    LINE,
    RTU,
    TCLAB,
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

LEVEL = {"level": register("input", 0)}
PUMP = {"pump": output(0, safe=7)}
SETUP = {"setup": [{"table": "holding", "address": "0x1000", "value": 3}]}
SET_MODE = bytes.fromhex("01 06 10 00 00 03 CD 0B")
SAFE = crc("01 06 00 00 00 07")


def writes(frames):
    return [frame for frame in frames if frame[1] > 4]


def test_settings_are_written_once_and_again_after_a_restart():
    wired = Wired(rig(RTU | SETUP, LEVEL), connect=False)
    wired.hardware.connect()
    wired.hardware.connect()
    assert writes(wired.sent) == [SET_MODE]
    wired.bench.inject("reboot")
    assert wired.values() == {"level": None}
    wired.wait(1)
    assert [wired.values() for _ in range(3)][-1] == {"level": 0}
    assert writes(wired.sent) == [SET_MODE, SET_MODE]


def test_read_only_never_writes_even_to_reconnect():
    heartbeat = {"heartbeat": {"reference": 40100, "timeout": 2}}
    wired = Wired(rig(RTU | SETUP | heartbeat, LEVEL, PUMP), connect=False, read_only=True)
    wired.hardware.connect()
    wired.bench.inject("unplug", duration=1)
    wired.read()
    wired.wait(1)
    assert wired.values() == {"level": 0}
    assert wired.write({"pump": 1})["pump"].fault
    assert wired.hardware.make_safe()["pump"]
    assert wired.sent
    assert not writes(wired.sent)


def test_after_replugging_the_safe_value_comes_before_the_wanted_one():
    wired = Wired(rig(RTU, LEVEL, PUMP))
    wired.write({"pump": 50})
    wired.bench.inject("unplug", duration=2)
    assert "connection was lost" in wired.read()["level"].fault
    assert wired.write({"pump": 50})["pump"].value is None
    wired.wait(2)
    wired.sent.clear()
    assert wired.write({"pump": 50})["pump"].value == 50
    assert writes(wired.sent) == [SAFE, crc("01 06 00 00 00 32")]


def test_an_on_change_output_is_written_again_after_a_silence():
    wired = Wired(rig(RTU, LEVEL, {"pump": output(0, write="on-change")}))
    wired.write({"pump": 50})
    wired.bench.inject("reboot", duration=0.05)
    wired.read()
    assert wired.truth("pump") == 0
    wired.write({"pump": 50})
    assert wired.truth("pump") == 50


def test_a_silent_socket_is_opened_again():
    hardware, script = scripted(rig(TCP, LEVEL), lambda _: b"")
    for _ in range(4):
        hardware.read()
    assert script.opens == 2


def test_one_dead_unit_behind_a_gateway_does_not_disturb_the_other():
    devices = {"io": TCP, "dead": TCP | {"id": 2}}
    sensors = LEVEL | {"lost": register("input", 0, device="dead")}
    wired = Wired(rig(None, sensors, PUMP, devices=devices))
    wired.write({"pump": 50})
    wired.bench.inject("silence", device="dead")
    for _ in range(10):
        assert wired.values() == {"level": 0, "lost": None}
        assert wired.truth("pump") == 50


def test_a_silent_device_costs_two_timeouts_however_many_channels_it_has():
    wired = Wired(rig(RTU, {f"s{at}": register("input", 2 * at) for at in range(10)}))
    wired.bench.inject("silence")
    started = wired.clock.now()
    assert set(wired.values().values()) == {None}
    assert wired.clock.now() - started < 0.21


def test_registers_that_get_no_answer_do_not_starve_the_others():
    replies = {crc("01 04 00 09 00 01"): crc("01 04 02 00 2A")}
    replies[crc("01 03 00 00 00 01")] = crc("01 03 02 00 07")
    sensors = {f"s{at}": register("input", at) for at in (1, 3, 5, 9)}
    hardware, _ = scripted(rig(RTU, sensors, PUMP), replies)
    hardware.connect()
    assert [hardware.read()["s9"].value for _ in range(9)].count(42) >= 4


def test_nothing_is_written_to_the_wrong_device():
    identity = {"identity": {"table": "holding", "address": "0x8000", "value": 200}}
    hardware, script = scripted(
        rig(RTU | SETUP | identity, LEVEL, PUMP), lambda _: crc("01 03 02 00 64")
    )
    with pytest.raises(DeviceError, match="holds 100, not 200"):
        hardware.connect()
    assert hardware.write({"pump": 1})["pump"].fault
    assert hardware.make_safe()["pump"]
    assert not writes(script.sent)
    assert Wired(rig(RTU | identity, LEVEL, PUMP)).hardware.make_safe() == {"pump": None}


def test_one_error_names_every_device_that_failed():
    devices = {"io": RTU, "two": RTU | {"port": "COM4"}}
    sensors = LEVEL | {"b": register("input", 0, device="two")}
    hardware, _ = scripted(rig(None, sensors, devices=devices), lambda _: b"")
    with pytest.raises(DeviceError, match=r"(?s)'io' on COM3: no answer.*'two' on COM4"):
        hardware.connect()


def test_make_safe_reaches_the_living_before_it_waits_on_the_dead():
    actuators = {f"dead{at}": output(at) for at in range(5)} | {"pump": output(0, device="two")}
    config = rig(None, None, actuators, devices={"io": RTU, "two": RTU | {"id": 2}})
    wired = Wired(config)
    wired.write({"pump": 50})
    wired.bench.inject("silence", device="io")
    wired.sent.clear()
    problems = wired.hardware.make_safe()
    assert [name for name, problem in problems.items() if not problem] == ["pump"]
    assert wired.sent[1] == crc("02 06 00 00 00 00")
    assert {frame[3] for frame in writes(wired.sent) if frame[0] == 1} == set(range(5))


def test_make_safe_believes_only_the_read_back():
    hardware, _ = scripted(
        rig(RTU, actuators=PUMP), lambda sent: sent if sent[1] == 6 else crc("01 03 02 00 32")
    )
    assert "it holds 50" in hardware.make_safe()["pump"]
    wired = Wired(rig(RTU, actuators={"pump": output(0, read_back=False)}))
    assert "cannot be read back" in wired.hardware.make_safe()["pump"]
    assert wired.hardware.unreadable == {"pump"}
    wired.bench.inject("silence")
    assert wired.hardware.make_safe()["pump"]
    assert not wired.hardware.unreadable


def test_make_safe_needs_no_connect_and_survives_half_a_frame():
    wired = Wired(rig(RTU, LEVEL, PUMP), connect=False)
    pipe = wired.taps["io"]
    pipe.open(9600)
    pipe.send(crc("01 06 00 00 00 32") + crc("01 10 00 00 00 01 02 00 33")[:7])
    assert wired.truth("pump") == 50
    assert wired.hardware.make_safe() == {"pump": None}
    assert wired.truth("pump") == 7


@pytest.mark.parametrize("silent_ticks", [1, 2, 5, 60])
def test_everything_works_again_after_a_silence_of_any_length(silent_ticks):
    for recover in ("read", "make_safe"):
        wired = Wired(rig(RTU, LEVEL, PUMP, virtual=holding(level=42)))
        wired.bench.inject("silence")
        for _ in range(silent_ticks):
            wired.read()
            wired.write({"pump": 7})
        wired.bench.clear_faults()
        if recover == "read":
            assert wired.values() == {"level": 42}
        assert wired.hardware.make_safe() == {"pump": None}


@pytest.mark.parametrize(
    ("device", "actuator"),
    [
        (RTU | {"heartbeat": {"reference": 40100, "timeout": 2}}, output(0, write="on-change")),
        (RTU | {"heartbeat": {"table": "coil", "address": 5, "timeout": 2}}, output(0)),
        (RTU, coil(0, timed_on=2)),
    ],
)
def test_a_watchdog_is_fed_while_the_loop_runs_and_fires_when_it_stops(device, actuator):
    wired = Wired(rig(device, actuators={"a": actuator}))
    for _ in range(20):
        assert wired.write({"a": 1})["a"] == (1, None)
        wired.wait(0.5)
        assert wired.truth("a") == 1
    wired.wait(1.6)
    assert wired.truth("a") == 0


FUZZED = [rig(device, LEVEL, PUMP) for device in (RTU, ASCII, TCP)] + [
    rig(TCLAB, {"T1": {}}, {"Q1": {"safe": 0}}),
    rig(LINE, {"a": {"field": 2}, "b": {"request": "B"}}, {"p": {"command": "{value}", "safe": 0}}),
]
FRAGMENTS = st.binary(max_size=6) | st.sampled_from([b"\x01", b":01", b"\r\n", b"1e999", b"\0\0\0"])


@given(st.lists(st.lists(FRAGMENTS, max_size=5).map(b"".join), min_size=1, max_size=5))
def test_no_reply_makes_a_tick_or_a_stop_raise(replies):
    for config in FUZZED:
        answers = itertools.cycle([*replies, *(crc(reply.hex()) for reply in replies)])
        hardware, _ = scripted(config, lambda _, answers=answers: next(answers))
        readings = [*hardware.read().values(), *hardware.read().values()]
        assert all(it.fault or math.isfinite(it.value) for it in readings)
        assert hardware.write(dict.fromkeys(config.actuators, 1)).keys() == config.actuators.keys()
        assert hardware.make_safe().keys() == config.actuators.keys()
