"""Small rigs, and the things that stand at the other end of their cables."""

import json
import sys
import threading
from contextlib import contextmanager

import pytest

from firmware_sim import VirtualBench
from firmware_sim.server import Server
from rig.clock import RealClock, VirtualClock
from rig.config import parse_rig
from rig.drivers import Hardware

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")

RTU = {"protocol": "modbus-rtu", "port": "COM3", "baud": 9600, "timeout": 0.1}
ASCII = RTU | {"protocol": "modbus-ascii"}
TCP = {"protocol": "modbus-tcp", "host": "127.0.0.1", "timeout": 0.1}
RTU_OVER_TCP = TCP | {"protocol": "modbus-rtu-over-tcp"}
LINE = {"protocol": "line", "port": "COM3", "timeout": 0.1, "boot_time": 0}
TCLAB = {"protocol": "tclab", "port": "COM3"}


def register(table, address, type="uint16", **more):
    return {"table": table, "address": address, "type": type, **more}


def output(address, type="uint16", **more):
    return register("holding", address, type, **{"safe": 0, **more})


def coil(address, **more):
    return {"table": "coil", "address": address, "safe": 0, **more}


def rig_text(device=RTU, sensors=None, actuators=None, **sections):
    """Channels are on the device `io` unless they name another."""
    data = {"devices": {"io": device}}
    for key, channels in (("sensors", sensors), ("actuators", actuators)):
        data[key] = {name: {"device": "io", **it} for name, it in (channels or {}).items()}
    return json.dumps(data | sections, indent=1)


def rig(*arguments, **sections):
    return parse_rig(rig_text(*arguments, **sections))


def holding(**values):
    """The `virtual` section for sensors that measure constants."""
    return {"sensors": {name: {"value": value} for name, value in values.items()}}


def crc(text):
    """A frame from its hex digits. Bit by bit, as the Modbus specification gives it."""
    body, check = bytes.fromhex(text), 0xFFFF
    for byte in body:
        check ^= byte
        for _ in range(8):
            check = (check >> 1) ^ 0xA001 if check & 1 else check >> 1
    return body + check.to_bytes(2, "little")


class Script:
    """A pipe whose device is a function from a request to its reply, or to (delay, bytes) pairs."""

    def __init__(self, clock, answer):
        self.clock, self.answer = clock, answer
        self.sent, self.times, self.arriving = [], [], []
        self.opens = 0

    def open(self, baud):
        self.opens += 1

    def close(self):
        pass

    def send(self, data):
        self.sent.append(data)
        self.times.append(self.clock.now())
        reply = self.answer(data)
        for delay, part in reply if isinstance(reply, list) else [(0, reply)]:
            self.say(part, delay)

    def say(self, data, delay=0):
        if data:
            self.arriving.append((self.clock.now() + delay, data))
            self.arriving.sort(key=lambda arrival: arrival[0])

    def receive(self, deadline):
        if self.arriving and self.arriving[0][0] <= max(deadline, self.clock.now()):
            due, data = self.arriving.pop(0)
            self.clock.sleep_until(due)
            return data
        self.clock.sleep_until(deadline)
        return b""


def scripted(config, answer, **options):
    clock = VirtualClock()
    script = Script(clock, answer.get if isinstance(answer, dict) else answer)
    return Hardware(config, clock, dict.fromkeys(config.devices, script), **options), script


class Tap:
    """Passes a pipe through, and keeps what was sent and when."""

    def __init__(self, pipe, clock):
        self.pipe, self.clock = pipe, clock
        self.open, self.receive, self.close = pipe.open, pipe.receive, pipe.close
        self.sent, self.times = [], []

    def send(self, data):
        self.pipe.send(data)
        self.sent.append(data)
        self.times.append(self.clock.now())


class Wired:
    """The real drivers on a virtual bench, in memory."""

    def __init__(self, config, seed=0, connect=True, **options):
        self.config, self.clock = config, VirtualClock()
        self.bench = VirtualBench(config, self.clock, seed)
        self.taps = {name: Tap(pipe, self.clock) for name, pipe in self.bench.pipes().items()}
        self.sent = next(iter(self.taps.values())).sent
        self.hardware = Hardware(config, self.clock, self.taps, **options)
        self.read, self.write, self.truth = (
            self.hardware.read,
            self.hardware.write,
            self.bench.truth,
        )
        if connect:
            self.hardware.connect()
            self.sent.clear()

    def wait(self, seconds):
        self.clock.sleep_until(self.clock.now() + seconds)

    def values(self):
        return {name: reading.value for name, reading in self.read().items()}


@contextmanager
def served(config, where=0):
    """A virtual bench on a free loopback port, or on a pseudo-terminal at the path `where`."""
    bench = VirtualBench(config, RealClock(), speed=1)
    with Server(bench, where) as server:
        thread = threading.Thread(target=server.serve)
        thread.start()
        try:
            yield server.endpoints[0]
        finally:
            server.stop()
            thread.join()
