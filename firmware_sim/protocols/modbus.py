"""A Modbus unit with the register map of a rig file, and no other registers."""

import struct
from functools import lru_cache, partial

from firmware_sim.faults import Faults
from firmware_sim.firmware import Firmware
from firmware_sim.process import Process
from firmware_sim.protocols.modbus_values import Codec
from rig.config.channels import Channel
from rig.config.devices import ModbusNetwork, ModbusSerial

Place = tuple[str, int]
# Part of a request: a channel's name or a setting's place, and which of its bytes are meant.
Piece = tuple[str | Place, int, int]

_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITES = {6: (5, 6), 16: (15, 16), "auto": (5, 6, 15, 16)}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_TIMED_ON = 0x0200


class _RefusedError(Exception):
    """Its argument is the Modbus exception code."""


class ModbusUnit(Firmware):
    device: ModbusSerial | ModbusNetwork

    def __init__(self, name: str, process: Process, faults: Faults) -> None:
        super().__init__(name, process, faults)
        # Where channels overlap, the last wins: an actuator, or else a sensor that the model feeds.
        modelled = process.config.model.signals.values() if process.config.model else ()
        sensors = sorted(self.sensors.items(), key=lambda item: item[0] in modelled)
        channels: dict[str, Channel] = {**dict(sensors), **self.actuators}
        self._codecs = {key: Codec(channel) for key, channel in channels.items()}
        self._map: dict[Place, tuple[str, int, int]] = {
            (channel.place[0], channel.place[1] + word): (key, 2 * word, 2 * word + 2)
            for key, channel in channels.items()
            for word in range(channel.width)
        }
        self._functions = (*_TABLES, *_WRITES[self.device.write_function])
        self._heartbeat = self.device.heartbeat and self.device.heartbeat.place
        self._pieces = lru_cache(maxsize=256)(self._find_pieces)
        self._timers: dict[str, object] = {}
        self.settings: dict[Place, int] = {}

    def restart(self) -> None:
        super().restart()
        device = self.device
        self.settings = {it.place: 0 for it in (device.heartbeat, *device.setup) if it}
        if device.identity:
            self.settings[device.identity.place] = device.identity.value & 0xFFFF

    def answer(self, pdu: bytes) -> bytes:
        function = pdu[0]
        try:
            if function not in self._functions:
                raise _RefusedError(_ILLEGAL_FUNCTION)
            if len(pdu) < 5:
                raise _RefusedError(_ILLEGAL_VALUE)
            address, number = struct.unpack_from(">HH", pdu, 1)
            if function in _TABLES:
                data = self._read(function, address, number)
                return bytes((function, len(data))) + data
            if function == 6:
                self._write("holding", address, pdu[3:5])
            elif function == 5:
                self._write_coil(address, number)
            else:
                table = "coil" if function == 15 else "holding"
                self._write(table, address, _payload(table, number, pdu[5:]))
        except _RefusedError as refusal:
            return bytes((function | 0x80, refusal.args[0]))
        return pdu[:5]

    def _find_pieces(self, table: str, address: int, count: int) -> list[Piece]:
        pieces: list[Piece] = []
        for place in ((table, address + offset) for offset in range(count)):
            if place not in self._map and place not in self.settings:
                raise _RefusedError(_ILLEGAL_ADDRESS)
            owner, start, stop = self._map.get(place, (place, 0, 2))
            if pieces and pieces[-1][0] == owner:
                start = pieces.pop()[1]  # Both halves must come from one sample.
            pieces.append((owner, start, stop))
        return pieces

    def _read(self, function: int, address: int, count: int) -> bytes:
        if not 1 <= count <= (2000 if function <= 2 else 125):
            raise _RefusedError(_ILLEGAL_VALUE)
        data = b""
        for owner, start, stop in self._pieces(_TABLES[function], address, count):
            if isinstance(owner, tuple):
                data += self.settings[owner].to_bytes(2)
            elif owner in self.sensors:
                data += self._codecs[owner].pack(self.faults.raw_reading(owner))[start:stop]
            elif self.actuators[owner].read_back:
                data += self._codecs[owner].pack(self.outputs[owner])[start:stop]
            else:
                raise _RefusedError(_ILLEGAL_ADDRESS)
        if function <= 2:
            packed = sum((bit & 1) << index for index, bit in enumerate(data[1::2]))
            return packed.to_bytes((count + 7) // 8, "little")
        return data

    def _write(self, table: str, address: int, data: bytes) -> None:
        pieces = self._pieces(table, address, len(data) // 2)
        for owner, _, _ in pieces:
            if owner in self.sensors:
                raise _RefusedError(_ILLEGAL_ADDRESS)
        for owner, start, stop in pieces:
            part, data = data[: stop - start], data[stop - start :]
            if isinstance(owner, tuple):
                self.settings[owner] = int.from_bytes(part)
            else:
                codec = self._codecs[owner]
                if len(part) < codec.size:
                    held = codec.pack(self.outputs[owner])
                    part = held[:start] + part + held[stop:]
                self.set_output(owner, codec.unpack(part))
            self.note_write(is_heartbeat=owner == self._heartbeat)

    def _write_coil(self, address: int, value: int) -> None:
        name, _, _ = self._map.get(("coil", address - _TIMED_ON), ("", 0, 0))
        if name in self.actuators and self.actuators[name].timed_on:
            self.set_output(name, 1)
            timer = self._timers[name] = object()
            due = self.process.time + value / 10 * self.process.speed
            self.process.at(due, partial(self._drop_out, name, timer))
        elif value in (0, 0xFF00):
            self._write("coil", address, int(value != 0).to_bytes(2))
        else:
            raise _RefusedError(_ILLEGAL_VALUE)

    def _drop_out(self, name: str, timer: object) -> None:
        if self._timers[name] is timer:
            self.set_output(name, 0)


def _payload(table: str, count: int, data: bytes) -> bytes:
    """What a multiple write carries, at two bytes for each register or bit."""
    size = (count + 7) // 8 if table == "coil" else 2 * count
    if not 0 < size <= 246 or data[:1] != bytes([size]) or len(data) != size + 1:
        raise _RefusedError(_ILLEGAL_VALUE)
    if table == "holding":
        return data[1:]
    bits = int.from_bytes(data[1:], "little")
    return b"".join((bits >> index & 1).to_bytes(2) for index in range(count))
