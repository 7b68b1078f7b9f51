"""The `devices` section: what is at the other end of each cable, and how to talk to it."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from rig.config.fields import Duration, Integer, Mistake, Number, Seconds, Section, by_key
from rig.config.registers import Register, RegisterValue

_BOOT_TIME = "How long to keep trying a board that restarts when its port opens."
_LINE_ENDS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}


def _one_line(text: str) -> str:
    if not (0 < len(text) <= 200 and text.isascii() and text.isprintable()):
        raise Mistake(
            "Expected one line of plain ASCII text.", "Leave the line end out: 'line_end' adds it."
        )
    return text


def check_port_name(name: str) -> str:
    """Other pyserial URLs write files, load classes or pick the first of several ports."""
    url = re.fullmatch(r"(?:socket|rfc2217)://(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})(\?\S*)?", name)
    if url and 0 < int(url[1]) < 65536:
        return name
    if not name or not name.isprintable() or ("://" in name and name != "loop://"):
        raise Mistake(
            f"'{name[:60]}' cannot be used as a port.",
            "Give a name such as COM3 or /dev/ttyUSB0, {usb: 1A86:7523}, socket://HOST:PORT, "
            "rfc2217://HOST:PORT or loop://.",
        )
    return name


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w.:%-]{1,253}", text) or text.count(":") == 1:
        raise Mistake(
            f"'{text[:60]}' is not a host.",
            "Give only a name or an address, such as 127.0.0.1. The number goes under 'port'.",
        )
    return text


def _usb_id(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{4}:[0-9a-fA-F]{4}", text):
        raise Mistake(f"'{text[:60]}' is not a USB id.", "`rig scan` shows them, like 1A86:7523.")
    return text.upper()


def _parity(given: object) -> object:
    word = str(given).lower()
    return {"n": "none", "e": "even", "o": "odd"}.get(word, word)


def _whole(given: object) -> object:
    return int(given) if isinstance(given, str) and re.fullmatch(r"[0-9]{1,3}", given) else given


Text = Annotated[str, AfterValidator(_one_line)]


class UsbPort(Section):
    """A serial port found by its adapter, whatever name the system gives it today."""

    usb: Annotated[str, AfterValidator(_usb_id)] | None = Field(
        None, description="The vendor and product id, such as 1A86:7523."
    )
    serial_number: str | None = Field(None, description="The adapter's serial number.")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.usb or self.serial_number):
            raise Mistake("This matches any port.", "Give 'usb', 'serial_number' or both.")
        return self

    def __str__(self) -> str:
        number = self.serial_number and f"serial number {self.serial_number}"
        return " with ".join(filter(None, [self.usb and f"USB id {self.usb}", number]))


def _port(given: Any, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> str | UsbPort:
    if isinstance(given, dict | UsbPort):
        return UsbPort.model_validate(given, context=info.context)
    return check_port_name(given if isinstance(given, str) else "")


Port = Annotated[str | UsbPort, WrapValidator(_port)]


class Wire(Section):
    """A serial line's settings."""

    baud: Integer = Field(9600, ge=50, le=12_000_000, description="Bits a second.")
    parity: Annotated[Literal["none", "even", "odd"], BeforeValidator(_parity)] = Field(
        "none", description="The parity bit."
    )
    data_bits: Integer = Field(8, ge=7, le=8, description="Data bits in a character.")
    stop_bits: Integer = Field(1, ge=1, le=2, description="Stop bits after a character.")

    @property
    def character_time(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud


class SerialDevice(Wire):
    """A device on a serial port."""

    port: Port = Field(description="A port's name, a pyserial URL, or a USB id or serial number.")
    boot_time: Seconds = Field(4.0, le=60, description=_BOOT_TIME)

    @property
    def link(self) -> str:
        return str(self.port)


class Heartbeat(Register):
    """A write that is repeated while the loop runs, to feed the device's own watchdog."""

    timeout: Duration = Field(description="How long the device's watchdog waits, as set in it.")
    value: Integer | None = Field(
        None, ge=0, le=0xFFFF, description="What to write. By default, a count that changes."
    )


class ModbusDevice(Wire):
    """One Modbus unit."""

    id: Integer = Field(1, ge=0, le=255, description="The unit id.")
    timeout: Duration = Field(0.5, le=60, description="The longest that one exchange may take.")
    gap: Seconds = Field(
        0.0, le=10, description="Silence before each request, if the standard's is too short."
    )
    write_function: Annotated[Literal["auto", 6, 16], BeforeValidator(_whole)] = Field(
        "auto", description="6 or 16 (5 or 15 for coils), for a device that knows only one."
    )
    max_block: Integer = Field(
        120, ge=1, le=123, description="The most adjacent registers in one request."
    )
    identity: RegisterValue | None = Field(
        None, description="A register that must hold this value before anything is written."
    )
    setup: tuple[RegisterValue, ...] = Field((), description="Settings to write on connecting.")
    heartbeat: Heartbeat | None = Field(None, description="Feeds the device's own watchdog.")

    @model_validator(mode="after")
    def _writes_can_be_made(self) -> Self:
        writes: dict[tuple[str | int, ...], Register | None] = {("heartbeat",): self.heartbeat}
        writes |= {("setup", index): entry for index, entry in enumerate(self.setup)}
        for at, register in writes.items():
            try:
                _ = register and register.writable_place
            except Mistake as mistake:
                raise Mistake(mistake.message, mistake.hint, at + mistake.at) from None
        return self


class ModbusSerial(ModbusDevice, SerialDevice):
    """A Modbus unit on RS-485 or RS-232. Units that name the same port share its bus."""

    protocol: Literal["modbus-rtu", "modbus-ascii"] = Field(description="The protocol.")
    id: Integer = Field(1, ge=1, le=255, description="The unit id.")
    boot_time: Seconds = Field(0.0, le=60, description=_BOOT_TIME)
    echo: bool = Field(
        False, description="The adapter repeats what it sends. Each read also detects this."
    )

    @property
    def silence(self) -> float:
        """The standard's pause between RTU frames: 3.5 characters of 11 bits, or 1.75 ms."""
        return max(3.5 * 11 / self.baud, 0.00175) if self.protocol == "modbus-rtu" else 0.0


class ModbusNetwork(ModbusDevice):
    """A Modbus unit on the network. Behind a gateway, `baud` lets `rig check` time the wire."""

    protocol: Literal["modbus-tcp", "modbus-rtu-over-tcp"] = Field(description="The protocol.")
    host: Annotated[str, AfterValidator(_host)] = Field(description="Its name or IP address.")
    port: Integer = Field(502, ge=1, le=65535, description="The TCP port.")

    @property
    def link(self) -> str:
        return f"{self.host}:{self.port}"


class LineIdentity(Section):
    """A harmless question that tells this device from any other."""

    request: Text = Field(description="What to send.")
    reply: Text = Field(description="Text that the answer, and no other line, contains.")


class LineHeartbeat(Section):
    """A line that is repeated while the loop runs, to feed the device's own watchdog."""

    command: Text = Field(description="What to send. The device must not answer with a number.")
    timeout: Duration = Field(description="How long the device's watchdog waits, as set in it.")


class LineDevice(SerialDevice):
    """A device that talks in lines of text, when asked or all the time."""

    protocol: Literal["line"] = Field(description="The protocol.")
    timeout: Duration = Field(
        1.5, le=60, description="The longest wait for a reply, and the life of a streamed value."
    )
    line_end: Literal["lf", "crlf", "cr"] = Field("lf", description="Ends each line that is sent.")
    identity: LineIdentity | None = Field(None, description="Checked before anything is written.")
    setup: tuple[Text, ...] = Field((), description="Lines to send on connecting.")
    heartbeat: LineHeartbeat | None = Field(None, description="Feeds the device's own watchdog.")

    @property
    def terminator(self) -> str:
        return _LINE_ENDS[self.line_end]


_PowerLimit = Annotated[Number, Field(ge=0, le=255)]


class TclabDevice(SerialDevice):
    """The Temperature Control Lab."""

    protocol: Literal["tclab"] = Field(description="The protocol.")
    port: Port = Field("auto", description="As for any serial device; 'auto' takes the only board.")
    baud: Integer = Field(
        115200, ge=50, le=12_000_000, description="Left out, 115200 and then 9600 are tried."
    )
    timeout: Duration = Field(0.5, le=60, description="The longest that one exchange may take.")
    power: tuple[_PowerLimit, _PowerLimit] = Field(
        (200, 100), description="Each heater's drive at 100 %, out of 255."
    )

    @property
    def heartbeat(self) -> None:
        """No TCLab firmware has a watchdog."""


AnyDevice = ModbusSerial | ModbusNetwork | LineDevice | TclabDevice
Device = Annotated[
    AnyDevice,
    by_key(
        "protocol",
        {
            "modbus-rtu": ModbusSerial,
            "modbus-ascii": ModbusSerial,
            "modbus-tcp": ModbusNetwork,
            "modbus-rtu-over-tcp": ModbusNetwork,
            "line": LineDevice,
            "tclab": TclabDevice,
        },
    ),
]
