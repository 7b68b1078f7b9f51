"""One RTU read from `rig sim` on a pseudo-terminal, beside minimalmodbus."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import minimalmodbus
import serial

from rig.clock import RealClock
from rig.config import parse_rig
from rig.drivers import Hardware
from tests.benchmarks.figures import Figure
from tests.drivers.rigs import RTU, holding, register, rig_text

ROUNDS, READS = 5, 100


def text(**settings):
    device = RTU | {"timeout": 1} | settings
    return rig_text(device, {"level": register("input", 0)}, virtual=holding(level=42))


def timed(read):
    durations = []
    for _ in range(READS):
        started = time.perf_counter()
        value = read()
        durations.append(time.perf_counter() - started)
        assert value == 42
    return durations[1:]


def at_baud(link, baud):
    config = parse_rig(text(port=link, baud=baud))
    ours, theirs = [], []
    # In turns, so that both meet the same load.
    for _ in range(ROUNDS):
        with closing(Hardware(config, RealClock())) as hardware:
            ours += timed(lambda: hardware.read()["level"].value)
        with serial.Serial(link, baud, timeout=1) as port:
            peer = minimalmodbus.Instrument(port, 1)
            theirs += timed(lambda peer=peer: peer.read_register(0, functioncode=4))
    own, other = statistics.median(ours), statistics.median(theirs)
    silence = config.devices["io"].silence
    return Figure(
        f"One RTU read at {baud} baud, median",
        f"{1000 * own:.2f} ms",
        f"minimalmodbus {1000 * other:.2f} ms",
        own / other,
        f"at most 1.05×, with {1000 * silence:.2f} ms of silence kept",
        silence <= own <= 1.05 * other,
    )


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path, link = Path(folder, "rig.yaml"), str(Path(folder, "port"))
        path.write_text(text())
        command = [sys.executable, "-m", "rig", "sim", path, "--pty", link]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as device:
            try:
                device.stdout.readline()
                return [at_baud(link, baud) for baud in (9600, 115200)]
            finally:
                device.terminate()
