"""Finding a serial port, and saying why it will not open."""

import errno
import os
import sys
from typing import NamedTuple

from serial.tools import list_ports

from rig.config.devices import UsbPort
from rig.drivers.failures import PortError

# Uno, NHduino and Leonardo boards, and both Arduino vendors. Never "any USB port".
_ARDUINO_IDS = ("16D0:0613", "1A86:7523", "2341:", "2A03:")


class PortInfo(NamedTuple):
    name: str
    description: str
    usb: str | None
    serial_number: str | None


def serial_ports() -> list[PortInfo]:
    return [
        PortInfo(
            port.device,
            "" if port.description == "n/a" else port.description,
            None if port.vid is None else f"{port.vid:04X}:{port.pid:04X}",
            port.serial_number,
        )
        for port in sorted(list_ports.comports())
    ]


def find_port(wanted: str | UsbPort) -> str:
    """The name of the one port that fits."""
    if isinstance(wanted, UsbPort):
        what = str(wanted)
        found = [
            port
            for port in serial_ports()
            if wanted.usb in (None, port.usb) and wanted.serial_number in (None, port.serial_number)
        ]
    elif wanted == "auto":
        what = "an Arduino's USB id"
        found = [port for port in serial_ports() if (port.usb or "").startswith(_ARDUINO_IDS)]
    else:
        return wanted
    if not found:
        raise PortError(f"no serial port has {what}", _how_to_find())
    if len(found) > 1:
        names = (f"{port.name} (serial number {port.serial_number or 'none'})" for port in found)
        raise PortError(
            f"{len(found)} serial ports have {what}: {', '.join(names)}",
            "Choose one: give 'port' its name, or {serial_number: ...}.",
        )
    return found[0].name


def is_pseudo_terminal(name: str) -> bool:
    return os.path.realpath(name).startswith(("/dev/pts/", "/dev/ttys"))


def explain_failure(name: str, error: Exception) -> PortError:
    code = getattr(error, "errno", None)
    # On Windows, pyserial puts the cause into the text, and a busy port is "access denied".
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return PortError(f"there is no serial port {name}", _how_to_find())
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return PortError(
            f"{name} is busy: it is in use by another program",
            "Close that program: a serial monitor, a notebook or another `rig` command.",
        )
    if code in (errno.EACCES, errno.EPERM):
        return PortError(
            f"you have no permission to open {name}",
            "On Linux, join the port's group (`sudo usermod -aG dialout $USER`) and log in again.",
        )
    return PortError(
        f"{name} cannot be used as a serial port with these settings ({error})",
        "Check 'port', 'baud' and 'parity'.",
    )


def lock_out_others(descriptor: int) -> None:
    """pyserial's lock binds only programs that ask for it. This one binds all but root's."""
    if sys.platform != "win32":
        import fcntl
        import termios

        fcntl.ioctl(descriptor, termios.TIOCEXCL)


def _how_to_find() -> str:
    names = ", ".join(port.name for port in serial_ports()[:8]) or "none"
    return (
        f"Plug the device in and check 'port' (ports on this computer: {names}). "
        "With no hardware, use `rig run --virtual` or `rig sim`."
    )
