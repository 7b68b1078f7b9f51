"""The driver against a server that shares no code with it."""

import os
import select
import subprocess
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from rig.clock import RealClock
from rig.drivers import Hardware
from tests.drivers.rigs import RTU, TCP, coil, needs_pty, output, register, rig
from tests.support import missing, program

pytestmark = needs_pty

SENSORS = {
    "level": register("input", 0, scale={"raw": [4000, 20000], "value": [0, 40]}),
    "cold": {"reference": 30002, "type": "int16", "scale": 0.1},
    "wide": register("input", 2, "int32"),
    "pump_plus_one": register("input", 4),
    "hundred_flows": register("input", 5),
    "relays": register("input", 6),
    "switch": {"table": "discrete", "address": 9},
    "absent": register("input", 99),
}
ACTUATORS = {
    "pump": output(0),
    "flow": output(1, "float32", order="CDAB"),
    "a": coil(3),
    "b": coil(4),
    "c": coil(9),
}


@pytest.fixture(scope="module")
def executable(tmp_path_factory):
    built = tmp_path_factory.mktemp("libmodbus") / "server"
    source = Path(__file__).with_name("libmodbus_server.c")
    result = subprocess.run(
        [program("cc"), source, "-o", built, "-lmodbus"], capture_output=True, text=True
    )
    if result.returncode:
        missing(f"libmodbus-dev is not installed: {result.stderr}")
    return built


def null_modem(stack):
    """The names of two pseudo-terminals that are wired to each other."""
    (one, first), (other, second) = os.openpty(), os.openpty()
    done = threading.Event()

    def carry():
        while not done.is_set():
            for end in select.select([one, other], [], [], 0.02)[0]:
                os.write(other if end == one else one, os.read(end, 512))

    for end in (one, first, other, second):
        stack.callback(os.close, end)
    (thread := threading.Thread(target=carry)).start()
    stack.callback(thread.join)
    stack.callback(done.set)
    return os.ttyname(first), os.ttyname(second)


@pytest.mark.parametrize("transport", ["rtu", "tcp"])
def test_against_libmodbus(executable, transport):
    with ExitStack() as stack:
        ends = null_modem(stack) if transport == "rtu" else ()
        command = [executable, transport, *ends[:1]]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(server.kill)
        port = int(server.stdout.readline())
        device = RTU | {"port": ends[1], "baud": 19200} if ends else TCP | {"port": port}
        config = rig(device | {"id": 7, "timeout": 3}, SENSORS, ACTUATORS)
        hardware = stack.enter_context(closing(Hardware(config, RealClock())))
        hardware.connect()

        wanted = {"pump": 1000, "flow": 3.25, "a": 0, "b": 1, "c": 1}
        assert hardware.write(wanted) == {name: (value, None) for name, value in wanted.items()}
        readings = hardware.read()
        assert "illegal data address" in readings.pop("absent").fault
        assert [it.value for it in readings.values()] == [20, -20.5, -100000, 1001, 325, 6, 1]
        assert {name: it.value for name, it in hardware.read_actuators().items()} == wanted
        assert not any(hardware.make_safe().values())
        assert [it.value for it in hardware.read().values()][3:6] == [1, 0, 0]
