"""The wire between a client and virtual devices: what comes back, when, and what goes wrong."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from firmware_sim.faults import Hits
from firmware_sim.firmware import Firmware
from rig.config.devices import SerialDevice


class Request(NamedTuple):
    firmware: Firmware
    # Carries the request out, and gives the reply as the faults leave it.
    reply: Callable[[Hits], bytes]


class Listener(Protocol):
    def hear(self, data: bytes) -> Iterable[Request]: ...


class Cable:
    """One connection. Times are the clock's, since a wire does not speed up with the plant."""

    def __init__(self, firmwares: Sequence[Firmware], listener: Listener) -> None:
        self.firmwares, self._listener = firmwares, listener
        self._first = first = firmwares[0]
        self._process, self._faults, self._clock = first.process, first.faults, first.process.clock
        self._echoes = getattr(first.device, "echo", False)
        self._outgoing: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self._next_line = self._clock.now() + first.interval

    @property
    def next_due(self) -> float:
        return min(self._outgoing[0][0], self._next_line) if self._outgoing else self._next_line

    def open(self) -> None:
        """Opening its port restarts a board that has a `boot_time`."""
        for firmware in self.firmwares:
            if firmware.options.boot_time:
                firmware.restart()
                firmware.up_at = self._clock.now() + firmware.options.boot_time

    def feed(self, data: bytes) -> None:
        self._process.start()
        self._process.catch_up()
        now = self._clock.now()
        if self._echoes:
            self._queue(now, data)
        for firmware, reply in self._listener.hear(data):
            hits = self._faults.hits(firmware.name)
            if "echo" in hits and not self._echoes:
                self._queue(now, data)
            if "silence" not in hits and firmware.is_listening(now):
                self._send(firmware, reply(hits), hits, now, len(data))

    def take(self) -> bytes:
        """The bytes that have arrived by now."""
        now, data = self._clock.now(), b""
        if now >= self._next_line:
            self._stream(now)
        while self._outgoing and self._outgoing[0][0] <= now:
            data += heapq.heappop(self._outgoing)[2]
        return data

    def _stream(self, now: float) -> None:
        firmware = self._first
        self._process.start()
        self._process.catch_up()
        # Lines that nobody was there to read are not made up afterwards.
        self._next_line = now + firmware.interval
        hits = self._faults.hits(firmware.name)
        if "silence" not in hits and firmware.is_listening(now):
            self._send(firmware, firmware.unprompted(hits), hits, now, 0)

    def _send(self, firmware: Firmware, data: bytes, hits: Hits, now: float, heard: int) -> None:
        device, due = firmware.device, now
        if firmware.options.wire_time and isinstance(device, SerialDevice):
            due += (heard + len(data)) * device.character_time + getattr(device, "silence", 0.0)
        if late := hits.get("late-reply"):
            due += late.delay or 1.5 * device.timeout
        if "stray-bytes" in hits:
            data = b"\xff\x00" + data
        # A device answers in order: nothing overtakes a late reply.
        due = max(due, firmware.free_at)
        if split := hits.get("split-frame"):
            self._queue(due, data[: len(data) // 2])
            due, data = due + (split.delay or 0.2 * device.timeout), data[len(data) // 2 :]
        self._queue(due, data)
        firmware.free_at = due

    def _queue(self, due: float, data: bytes) -> None:
        if data:
            heapq.heappush(self._outgoing, (due, next(self._order), data))


def is_unplugged(firmwares: Sequence[Firmware]) -> bool:
    faults = firmwares[0].faults
    firmwares[0].process.catch_up()
    return faults.any_active and any(faults.affects(it.name, "unplug") for it in firmwares)


class MemoryPipe:
    """A driver's pipe, straight into a cable. Waiting for a reply moves a virtual clock on."""

    def __init__(self, firmwares: Sequence[Firmware], connect: Callable[[], Cable]) -> None:
        self._firmwares, self._connect = firmwares, connect
        self._clock = firmwares[0].process.clock
        self._cable: Cable | None = None
        self._is_understood = True

    def open(self, baud: int) -> None:
        if self._cable is None:
            self._cable = self._connect()
            self._plugged_in().open()
        self._is_understood = baud == self._firmwares[0].baud

    def send(self, data: bytes) -> None:
        self._plugged_in().feed(data if self._is_understood else b"\xff" * len(data))

    def receive(self, deadline: float) -> bytes:
        cable = self._plugged_in()
        while (due := cable.next_due) <= max(deadline, self._clock.now()):
            self._clock.sleep_until(due)
            if data := cable.take():
                return data
        self._clock.sleep_until(deadline)
        return b""

    def close(self) -> None:
        self._cable = None

    def _plugged_in(self) -> Cable:
        if self._cable is None or is_unplugged(self._firmwares):
            self._cable = None
            raise OSError("the virtual cable is unplugged")
        return self._cable
