"""The checked exchange: one request out, and its own reply back, or an error within the timeout."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress

from rig.config.devices import ModbusDevice, ModbusNetwork, ModbusSerial
from rig.config.registers import BIT_TABLES, describe_place
from rig.drivers.failures import NoAnswerError, RefusedError, quote
from rig.drivers.link import Backlog, Link
from rig.drivers.modbus.frames import Framing, Request, Shape, read_request

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "no answer behind the gateway",
}
_LATE = "no answer, and an earlier reply may still be on its way"
_MOST_KEPT = 2048


class Bus:
    """Shared by the units on one cable."""

    def __init__(self, link: Link, device: ModbusSerial | ModbusNetwork) -> None:
        self.link = link
        self._clock = link.clock
        self._framing = Framing(device.protocol)
        self._silence = device.silence if isinstance(device, ModbusSerial) else 0.0
        self.echoes = isinstance(device, ModbusSerial) and device.echo
        settings = "'baud', 'parity', the A and B wires" if self.link.baud else "'protocol'"
        self._advice = f"Check 'id', {settings}, the power and 'timeout'. `rig scan` can help."
        self._backlogs: defaultdict[int, Backlog[Shape]] = defaultdict(Backlog)
        self._ignored_markers: Counter[int] = Counter()
        self._number = 0

    def exchange(self, unit: ModbusDevice, request: Request, reads: Sequence[Request]) -> bytes:
        """The reply's PDU. `reads` are requests that the unit is known to answer."""
        owed = self._backlogs[unit.id]
        if self._framing.is_numbered:
            owed.clear()  # The transaction number tells a late reply from this one.
        elif request.reply in owed:
            return self._exchange_after_loss(unit, request, reads)
        return self._converse(unit, request)

    def wire_time(self, unit: ModbusDevice, request: Request) -> float:
        """Both frames, each with the silence that ends it."""
        pdus = (request.pdu, bytes(request.reply.size))
        characters = sum(len(self._framing.wrap(pdu, unit.id, 0)) for pdu in pdus)
        each = unit.character_time if isinstance(unit, ModbusSerial) else 0.0
        return characters * each + self._silence + max(self._silence, unit.gap)

    def _exchange_after_loss(
        self, unit: ModbusDevice, request: Request, reads: Sequence[Request]
    ) -> bytes:
        """A late reply would look just like this request's, since RTU replies name no address.

        So first ask something whose reply looks different. Once that is in, the late one is past.
        """
        owed = self._backlogs[unit.id]
        marker = next((read for read in reads if read.reply != request.reply), None)
        marker, is_declared = (marker, True) if marker else _resized(request, reads)
        if not is_declared and self._ignored_markers[unit.id] >= 2:
            return self._converse_warily(unit, request)
        with suppress(NoAnswerError, RefusedError):
            self._converse(unit, marker)
        self._ignored_markers[unit.id] += request.reply in owed
        if request.reply in owed and request.is_read:
            raise NoAnswerError(_LATE, self._advice)
        # A write is never held back: the device may hear us although we cannot hear it.
        return self._converse(unit, request)

    def _converse_warily(self, unit: ModbusDevice, request: Request) -> bytes:
        """For a unit that ignores the marker: believe a reply only if no other follows it."""
        owed = self._backlogs[unit.id]
        owed.clear()
        deadline = self._clock.now() + unit.timeout
        reply = self._converse(unit, request)
        if self.link.receive(deadline):
            owed.expect(request.reply)
            raise NoAnswerError(_LATE, self._advice)
        return reply

    def _converse(self, unit: ModbusDevice, request: Request) -> bytes:
        link, owed = self.link, self._backlogs[unit.id]
        if self._framing.is_numbered:
            self._number = self._number % 0xFFFF + 1
        frame = self._framing.wrap(request.pdu, unit.id, self._number)
        deadline = self._wait_for_quiet(unit)
        owed.expect(request.reply)
        link.send(frame)

        # The echo of a single write is identical to its reply, so only a read can detect one.
        heard_echo, received = False, b""
        while chunk := link.receive(deadline):
            received = received[-_MOST_KEPT:] + chunk
            if not heard_echo and (request.is_read or self.echoes) and frame in received:
                heard_echo = self.echoes = True
                received = received.partition(frame)[2]
            if heard_echo or request.is_read or not self.echoes:
                reply, received = self._take_replies(unit.id, received)
                if reply:
                    self.echoes = heard_echo
                    self._ignored_markers[unit.id] = 0
                    if reply[0] & 0x80:
                        raise _refusal(request, reply[1])
                    return reply
            if self._clock.now() >= deadline:
                break
        raise self._no_answer(unit, request, received, heard_echo)

    def _wait_for_quiet(self, unit: ModbusDevice) -> float:
        """Keep the gap between frames, discarding strays. Returns the exchange's deadline."""
        link, gap = self.link, max(self._silence, unit.gap)
        deadline = max(self._clock.now(), link.last_byte_at + gap) + unit.timeout
        while link.receive(link.last_byte_at + gap):
            if link.last_byte_at + gap >= deadline:
                raise NoAnswerError(
                    "the line is never quiet",
                    "Check for a second master, a device that streams, or missing bias resistors.",
                )
        return deadline

    def _take_replies(self, unit: int, received: bytes) -> tuple[bytes, bytes]:
        """The reply to the newest request, if it is here, and the bytes that are left."""
        owed, find, number = self._backlogs[unit], self._framing.find, self._number
        while received:
            found = []
            for index, shape in enumerate(owed):
                end, pdu = find(received, unit, shape, number)
                if not end:
                    end, pdu = find(received, unit, shape.refusal, number)
                if end:
                    found.append((end, index, pdu))
            if not found:
                break
            end, index, pdu = min(found)
            del owed[: index + 1]
            received = received[end:]
            if not owed:
                return pdu, received
        return b"", received

    def _no_answer(
        self, unit: ModbusDevice, request: Request, received: bytes, heard_echo: bool
    ) -> NoAnswerError:
        if not received:
            self.link.note_silence()
            only_echo = ", only the adapter's echo" if heard_echo else ""
            problem = f"no answer from unit {unit.id} in {unit.timeout * 1000:g} ms{only_echo}"
            return NoAnswerError(problem, self._advice)
        sound = self._framing.sender_and_pdu(received)
        if sound is None:
            problem = "a damaged or incomplete reply"
        elif sound[0] != unit.id:
            problem = f"a reply from unit {sound[0]}, not {unit.id}"
        elif sound[1][0] != request.pdu[0]:
            problem = f"a reply to function {sound[1][0]}, not {request.pdu[0]}"
        else:
            problem = "a reply that does not match the request"
        return NoAnswerError(f"{problem}: {quote(received)}", self._advice)


def _resized(request: Request, reads: Sequence[Request]) -> tuple[Request, bool]:
    """A read with another length, and whether it stays among the declared registers."""
    longest = max((request, *reads), key=lambda read: read.length * read.is_read)
    step = 8 if longest.table in BIT_TABLES else 1
    if longest.length > step:
        return read_request(longest.table, longest.address, longest.length - step), True
    address = min(longest.address, 0x10000 - 2 * step)
    return read_request(longest.table, address, longest.length + step), False


def _refusal(request: Request, code: int) -> RefusedError | NoAnswerError:
    action = "reading" if request.is_read else f"function {request.pdu[0]} on"
    problem = (
        f"exception {code:02X} ({_EXCEPTIONS.get(code, 'see the manual')}) "
        f"{action} {describe_place(request.table, request.address)}"
    )
    if code in (10, 11):
        return NoAnswerError(problem, "Check 'id', and the gateway's serial settings and wiring.")
    hints = []
    if code in (1, 2) and not request.is_read:
        other = 16 if request.pdu[0] in (5, 6) else 6
        hints.append(f"Some devices know only one way to write: try 'write_function: {other}'.")
    if code in (1, 2):
        hints.append("'address' counts from 0; a manual's 40001 is 'reference: 40001'.")
    if code in (2, 3) and request.length > 2:
        hints.append("A lower 'max_block' makes shorter requests.")
    return RefusedError(problem, " ".join(hints))
