"""A Modbus unit with the register map of a rig file, and no other registers."""

import math
import struct
from collections.abc import Iterator, Sequence
from functools import partial

from firmware_sim.cable import Request
from firmware_sim.faults import Faults, Hits
from firmware_sim.firmware import Firmware
from firmware_sim.process import Process
from firmware_sim.protocols.modbus_frames import TCP, Frame, Framing
from rig.config.channels import Channel
from rig.config.devices import ModbusDevice

_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _NO_SUCH_UNIT = 1, 2, 3, 11
_TIMED_ON = 0x0200


class _RefusedError(Exception):
    """Its argument is the Modbus exception code."""


class ModbusUnit(Firmware):
    device: ModbusDevice  # type: ignore[assignment]

    def __init__(self, name: str, process: Process, faults: Faults) -> None:
        super().__init__(name, process, faults)
        # Where channels overlap, the last wins: an actuator, or else a sensor that the model feeds.
        modelled = process.config.model.signals.values() if process.config.model else ()
        sensors = sorted(self.sensors.items(), key=lambda item: item[0] in modelled)
        self._channels: dict[str, Channel] = {**dict(sensors), **self.actuators}
        self._map: dict[tuple[str, int], tuple[str, int]] = {
            (channel.place[0], channel.place[1] + word): (key, word)
            for key, channel in self._channels.items()
            for word in range(channel.width)
        }
        self._heartbeat = self.device.heartbeat and self.device.heartbeat.place
        self.settings: dict[tuple[str, int], int] = {}
        self._timers: dict[str, object] = {}

    def restart(self) -> None:
        super().restart()
        device = self.device
        self.settings = {it.place: 0 for it in (device.heartbeat, *device.setup) if it}
        if device.identity:
            self.settings[device.identity.place] = device.identity.value & 0xFFFF

    def answer(self, pdu: bytes) -> bytes:
        function = pdu[0]
        only = {6: (5, 6), 16: (15, 16), "auto": (5, 6, 15, 16)}[self.device.write_function]
        try:
            if function not in _TABLES and function not in only:
                raise _RefusedError(_ILLEGAL_FUNCTION)
            if len(pdu) < 5:
                raise _RefusedError(_ILLEGAL_VALUE)
            address, number = struct.unpack(">HH", pdu[1:5])
            if function in _TABLES:
                data = self._read(_TABLES[function], address, number)
                return bytes([function, len(data)]) + data
            if function == 5:
                self._write_coil(address, number)
            elif function == 6:
                self._write("holding", address, [number])
            else:
                table = "coil" if function == 15 else "holding"
                self._write(table, address, _unpack(table, number, pdu[5:]))
        except _RefusedError as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return pdu[:5]

    def _read(self, table: str, address: int, count: int) -> bytes:
        are_bits = table in ("coil", "discrete")
        if not 1 <= count <= (2000 if are_bits else 125):
            raise _RefusedError(_ILLEGAL_VALUE)
        sampled: dict[str, list[int]] = {}
        words = []
        for place in [(table, address + offset) for offset in range(count)]:
            if place in self._map:
                name, word = self._map[place]
                if name not in sampled:
                    sampled[name] = _to_words(self._raw(name), self._channels[name])
                words.append(sampled[name][word])
            elif place in self.settings:
                words.append(self.settings[place])
            else:
                raise _RefusedError(_ILLEGAL_ADDRESS)
        if are_bits:
            packed = sum(bit << index for index, bit in enumerate(words))
            return packed.to_bytes((count + 7) // 8, "little")
        return struct.pack(f">{count}H", *words)

    def _raw(self, name: str) -> float:
        if name in self.sensors:
            return self.faults.raw_reading(name)
        if not self.actuators[name].read_back:
            raise _RefusedError(_ILLEGAL_ADDRESS)
        return self.outputs[name]

    def _write_coil(self, address: int, value: int) -> None:
        name, _ = self._map.get(("coil", address - _TIMED_ON), ("", 0))
        if name in self.actuators and self.actuators[name].timed_on:
            self.set_output(name, 1)
            timer = self._timers[name] = object()
            due = self.process.time + value / 10 * self.process.speed
            self.process.at(due, partial(self._drop_out, name, timer))
        elif value in (0, 0xFF00):
            self._write("coil", address, [int(value != 0)])
        else:
            raise _RefusedError(_ILLEGAL_VALUE)

    def _drop_out(self, name: str, timer: object) -> None:
        if self._timers[name] is timer:
            self.set_output(name, 0)

    def _write(self, table: str, address: int, words: Sequence[int]) -> None:
        changed: dict[str, list[int]] = {}
        settings = {}
        for offset, word in enumerate(words):
            place = (table, address + offset)
            name, index = self._map.get(place, ("", 0))
            if name in self.actuators:
                if name not in changed:
                    changed[name] = _to_words(self.outputs[name], self.actuators[name])
                changed[name][index] = word
            elif place in self.settings:
                settings[place] = word
            else:
                raise _RefusedError(_ILLEGAL_ADDRESS)
        self.settings |= settings
        for name, held in changed.items():
            self.set_output(name, _from_words(held, self.actuators[name]))
        self.note_write(is_heartbeat=self._heartbeat in settings)


class ModbusListener:
    """Splits one connection's bytes into requests. The first request settles the framing."""

    def __init__(self, units: Sequence[ModbusUnit], framings: Sequence[Framing]) -> None:
        self._units = {unit.device.id: unit for unit in units}
        self._first, self._framings = units[0], framings
        self._buffer = b""

    def hear(self, data: bytes) -> Iterator[Request]:
        self._buffer = self._buffer[-1024:] + data
        while found := self._next_frame():
            framing, frame = found
            unit = self._units.get(frame.unit)
            if framing is TCP and not unit and frame.unit in (0, 255):
                unit = self._first
            if unit or framing is TCP:
                yield Request(unit or self._first, partial(_reply, unit, framing, frame))
            elif frame.unit == 0:  # A broadcast is obeyed by all, and answered by none.
                for each in self._units.values():
                    yield Request(each, partial(_obey, each, frame))

    def _next_frame(self) -> tuple[Framing, Frame] | None:
        for framing in self._framings if self._buffer else ():
            if found := framing.split(self._buffer):
                self._framings, self._buffer = (framing,), found[1]
                return framing, found[0]
        return None


def _obey(unit: ModbusUnit, frame: Frame, _: Hits) -> bytes:
    unit.answer(frame.pdu)
    return b""


def _reply(unit: ModbusUnit | None, framing: Framing, frame: Frame, hits: Hits) -> bytes:
    if unit is None or "exception" in hits:
        pdu = bytes([frame.pdu[0] | 0x80, hits["exception"].code if unit else _NO_SUCH_UNIT])
    else:
        pdu = unit.answer(frame.pdu)
    reply = Frame(frame.unit, pdu, frame.transaction)
    if unit and "wrong-reply" in hits:
        reply = unit.faults.choose(_misdirected(reply))
    data = framing.wrap(reply)
    if unit and "bad-crc" in hits:
        # TCP has its own checksum below Modbus, so there only the header can be wrong.
        at = unit.faults.choose(range(2, 6) if framing is TCP else range(len(data)))
        data = data[:at] + bytes([data[at] ^ 1 << unit.faults.choose(range(4))]) + data[at + 1 :]
    return data


def _misdirected(reply: Frame) -> list[Frame]:
    """Sound frames with wrong data, which answer another unit, function, length or address."""
    function, rest = reply.pdu[0], reply.pdu[1:]
    other = rest[:-1] + bytes([rest[-1] ^ 0x11])
    if function in _TABLES:
        resized = bytes([function, (rest[0] + 2) % 256, 0x12, 0x34]) + rest[1:]
    else:
        resized = bytes([function]) + other
    return [
        reply._replace(unit=reply.unit ^ 0x80, pdu=bytes([function]) + other),
        reply._replace(pdu=bytes([function ^ 0x40]) + other),
        reply._replace(pdu=resized),
    ]


def _unpack(table: str, count: int, data: bytes) -> Sequence[int]:
    size = (count + 7) // 8 if table == "coil" else 2 * count
    if not 0 < size <= 246 or data[:1] != bytes([size]) or len(data) != size + 1:
        raise _RefusedError(_ILLEGAL_VALUE)
    if table == "coil":
        return [int.from_bytes(data[1:], "little") >> index & 1 for index in range(count)]
    return struct.unpack(f">{count}H", data[1:])


def _positions(channel: Channel) -> list[int]:
    """For each byte on the wire, which byte of the number it is, the highest being 0."""
    return [ord(letter) - ord("A") for letter in channel.order if letter < "ACE"[channel.width]]


def _to_words(raw: float, channel: Channel) -> list[int]:
    low, high = channel.raw_range
    if channel.data_type == "float32":
        is_bit_pattern = raw in getattr(channel, "fault_codes", ()) and 2**24 < raw < 2**32
        number = raw if low <= raw <= high else math.nan
        data = int(raw).to_bytes(4) if is_bit_pattern else struct.pack(">f", number)
    else:
        if raw not in getattr(channel, "fault_codes", ()):
            raw = min(high, max(low, raw))
        if channel.data_type == "bool":
            return [round(raw)]
        data = (round(raw) % 2 ** (16 * channel.width)).to_bytes(2 * channel.width)
    wire = [data[position] for position in _positions(channel)]
    return [wire[at] << 8 | wire[at + 1] for at in range(0, len(wire), 2)]


def _from_words(words: Sequence[int], channel: Channel) -> float:
    if channel.data_type == "bool":
        return int(words[0] != 0)
    wire = struct.pack(f">{len(words)}H", *words)
    data = bytes(byte for _, byte in sorted(zip(_positions(channel), wire, strict=True)))
    if channel.data_type == "float32":
        return float(struct.unpack(">f", data)[0])
    return int.from_bytes(data, signed=channel.raw_range[0] < 0)
