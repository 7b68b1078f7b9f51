"""The checked exchange: one request out, and its own reply back, or an error within the timeout."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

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
_SHORTEST_FRAME = 5


@dataclass
class _Debt:
    """What one unit owes, and the marker that it has not answered since it was last heard."""

    replies: Backlog[Shape] = field(default_factory=Backlog)
    marker: Request | None = None
    markers_ignored: int = 0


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
        self._debts: defaultdict[int, _Debt] = defaultdict(_Debt)
        self._number = 0

    def exchange(
        self, unit: ModbusDevice, request: Request, reads: Sequence[Request], urgent: bool = False
    ) -> bytes:
        """The reply's PDU. `reads` are requests that the unit is known to answer."""
        debt = self._debts[unit.id]
        if self._framing.is_numbered:
            debt.replies.clear()  # The transaction number tells a late reply from this one.
        elif request.reply in debt.replies and not urgent:
            return self._exchange_after_loss(unit, debt, request, reads)
        return self._converse(unit, debt, request)

    def wire_time(self, unit: ModbusDevice, request: Request) -> float:
        """Both frames, each with the silence that ends it."""
        pdus = (request.pdu, bytes(request.reply.size))
        characters = sum(len(self._framing.wrap(pdu, unit.id, 0)) for pdu in pdus)
        is_on_a_wire = self.link.baud or "baud" in unit.model_fields_set
        each = unit.character_time if is_on_a_wire else 0.0
        return characters * each + self._silence + max(self._silence, unit.gap)

    def _exchange_after_loss(
        self, unit: ModbusDevice, debt: _Debt, request: Request, reads: Sequence[Request]
    ) -> bytes:
        """A late reply would look just like this request's, since RTU replies name no address.

        So first read a marker, whose reply looks different. Once that is in, the late one is past.
        """
        markers, are_declared = _markers(request, reads)
        if not are_declared and debt.markers_ignored >= 2:
            return self._converse_warily(unit, debt, request)
        owed, failure = debt.replies, NoAnswerError(_LATE, self._advice)
        for _ in range(2):
            # One marker for a whole silence, so that another is still unused when that ends.
            debt.marker = debt.marker or max(markers, key=lambda it: owed.rank(it.reply))
            debt.markers_ignored += 1
            try:
                self._converse(unit, debt, debt.marker)
            except NoAnswerError as error:
                failure = error if debt.marker else failure
            except RefusedError:
                pass
            if debt.marker or request.reply not in owed:
                break
        if request.reply in owed and request.is_read:
            raise failure
        # A write is never held back: the device may hear us although we cannot hear it.
        return self._converse(unit, debt, request)

    def _converse_warily(self, unit: ModbusDevice, debt: _Debt, request: Request) -> bytes:
        """For a unit that ignores the marker: believe a reply only if no other follows it."""
        debt.replies.clear()
        deadline = self._clock.now() + unit.timeout
        reply = self._converse(unit, debt, request)
        if self.link.receive(deadline):
            debt.replies.expect(request.reply)
            raise NoAnswerError(_LATE, self._advice)
        return reply

    def _converse(self, unit: ModbusDevice, debt: _Debt, request: Request) -> bytes:
        link = self.link
        if self._framing.is_numbered:
            self._number = self._number % 0xFFFF + 1
        frame = self._framing.wrap(request.pdu, unit.id, self._number)
        deadline = self._wait_for_quiet(unit)
        debt.replies.expect(request.reply)
        link.send(frame)

        # The echo of a single write is identical to its reply, so only a read can detect one.
        heard_echo, received = False, b""
        while chunk := link.receive(deadline):
            received = received[-_MOST_KEPT:] + chunk
            if not heard_echo and (request.is_read or self.echoes) and frame in received:
                heard_echo = self.echoes = True
                received = received.partition(frame)[2]
            if heard_echo or request.is_read or not self.echoes:
                reply, received = self._take_replies(unit.id, debt, received)
                if reply:
                    self.echoes = heard_echo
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

    def _take_replies(self, unit: int, debt: _Debt, received: bytes) -> tuple[bytes, bytes]:
        """The reply to the newest request, if it is here, and the bytes that are left."""
        owed, find, number = debt.replies, self._framing.find, self._number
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
            received = received[end:]
            # The newest reply comes last. One that others follow is an older one in disguise.
            is_followed = index == len(owed) - 1 and len(received) >= _SHORTEST_FRAME
            if is_followed and (index or find(received, unit, owed[index], number)[0]):
                continue
            del owed[: index + 1]
            debt.marker, debt.markers_ignored = None, 0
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


def _markers(request: Request, reads: Sequence[Request]) -> tuple[Sequence[Request], bool]:
    """Reads with two or more shapes of reply, and whether all stay among declared registers."""
    reads = [*reads, request] if request.is_read else reads
    if len({read.reply for read in reads}) > 1:
        return reads, True
    _, _, table, address, length = reads[0] if reads else request
    step = 8 if table in BIT_TABLES else 1
    if length > step:
        return [*reads, read_request(table, address, length - step)], bool(reads)
    return [*reads, read_request(table, min(address, 0x10000 - 2 * step), length + step)], False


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
