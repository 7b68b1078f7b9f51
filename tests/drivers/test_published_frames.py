"""Both sides against frames from manuals and captures, so that two mistakes cannot cancel."""

import pytest

from tests.drivers.rigs import ASCII, RTU, Wired, coil, holding, output, register, rig, scripted

FRAME = bytes.fromhex
TENTHS = {"type": "int16", "scale": 0.1}
QDY30A = [1, 3, 17, 1, 26, 0, 5000]

READS = {
    "XY-MD02 temperature": (
        {"t": register("input", 1, **TENTHS)},
        ("01 04 00 01 00 01 60 0A", "01 04 02 01 31 79 74"),
        [30.5],
    ),
    "XY-MD02 in hundredths": (
        {"t": {"reference": 30002, "type": "int16", "scale": 0.01}},
        ("01 04 00 01 00 01 60 0A", "01 04 02 0B EA 3F 8F"),
        [30.5],
    ),
    "XY-MD02 both": (
        {"t": register("input", 1, **TENTHS), "rh": register("input", 2, **TENTHS)},
        ("01 04 00 01 00 02 20 0B", "01 04 04 01 31 02 22 2A CE"),
        [30.5, 54.6],
    ),
    "Waveshare relays": (
        {f"r{at}": {"table": "coil", "address": at} for at in range(8)},
        ("01 01 00 00 00 08 3D CC", "01 01 01 41 91 B8"),
        [1, 0, 0, 0, 0, 0, 1, 0],
    ),
    "QDY30A": (
        {f"r{at}": register("holding", at, "int16") for at in range(7)},
        ("01 03 00 00 00 07 04 08", "01 03 0E 00 01 00 03 00 11 00 01 00 1A 00 00 13 88 66 D4"),
        QDY30A,
    ),
}
REQUESTS = [
    ("input", 0, 8, "01 04 00 00 00 08 F1 CC"),
    ("holding", 0x1000, 8, "01 03 10 00 00 08 40 CC"),
    ("holding", 0, 8, "01 03 00 00 00 08 44 0C"),
    ("holding", 4, 1, "01 03 00 04 00 01 C5 CB"),
]
WRITES = [
    ({"a": output(0)}, 1000, "01 06 00 00 03 E8 89 74"),
    ({"a": output(1)}, 5000, "01 06 00 01 13 88 D5 5C"),
    ({"a": output(0x1000)}, 3, "01 06 10 00 00 03 CD 0B"),
    (
        {name: output(2 + at) for at, name in enumerate("abc")},
        2000,
        "01 10 00 02 00 03 06 07 D0 07 D0 07 D0 84 0E",
    ),
    ({"a": coil(0)}, 1, "01 05 00 00 FF 00 8C 3A"),
    ({"a": coil(0)}, 0, "01 05 00 00 00 00 CD CA"),
    ({"a": coil(0, timed_on=0.7)}, 1, "01 05 02 00 00 07 8D B0"),
]


def ask(config, request):
    wired = Wired(config, connect=False)
    pipe = wired.taps["io"]
    pipe.open(9600)
    pipe.send(request)
    return wired, pipe.receive(1)


@pytest.mark.parametrize(("sensors", "frames", "values"), READS.values(), ids=READS)
def test_the_driver_reads_published_replies(sensors, frames, values):
    hardware, _ = scripted(rig(RTU, sensors), {FRAME(frames[0]): FRAME(frames[1])})
    assert [reading.value for reading in hardware.read().values()] == pytest.approx(values)


@pytest.mark.parametrize(("sensors", "frames", "values"), READS.values(), ids=READS)
def test_the_virtual_device_gives_published_replies(sensors, frames, values):
    config = rig(RTU, sensors, virtual=holding(**dict(zip(sensors, values, strict=True))))
    assert ask(config, FRAME(frames[0]))[1] == FRAME(frames[1])


@pytest.mark.parametrize(("table", "first", "count", "frame"), REQUESTS)
def test_the_driver_sends_published_reads(table, first, count, frame):
    wired = Wired(rig(RTU, {f"r{at}": register(table, first + at) for at in range(count)}))
    wired.read()
    assert wired.sent == [FRAME(frame)]


@pytest.mark.parametrize(("actuators", "value", "frame"), WRITES)
def test_published_writes_are_sent_and_obeyed(actuators, value, frame):
    config = rig(RTU, actuators=actuators)
    wired = Wired(config)
    assert wired.write(dict.fromkeys(actuators, value))["a"] == (value, None)
    assert wired.sent == [FRAME(frame)]
    device, reply = ask(config, FRAME(frame))
    assert reply[:6] == FRAME(frame)[:6]
    assert [device.truth(name) for name in actuators] == [value] * len(actuators)


def test_a_published_exception():
    config = rig(RTU, actuators={"a": coil(0, read_back=False)})
    hardware, _ = scripted(config, lambda _: FRAME("01 85 03 02 91"))
    assert "exception 03 (illegal data value)" in hardware.write({"a": 1})["a"].fault


def test_the_usual_ascii_example():
    sensors = {f"r{at}": register("holding", 0x6B + at) for at in range(3)}
    config = rig(ASCII | {"id": 17}, sensors, virtual=holding(r0=555, r1=0, r2=100))
    request, reply = b":1103006B00037E\r\n", b":110306022B0000006455\r\n"
    assert ask(config, request)[1] == reply
    hardware, _ = scripted(config, {request: reply.lower()})
    assert [reading.value for reading in hardware.read().values()] == [555, 0, 100]
