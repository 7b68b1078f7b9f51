"""How one run keeps another off its outputs, and how `rig stop` reaches it.

A run keeps a file fresh for each thing that it holds. Another file beside it asks the run to end.
"""

import hashlib
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from rig.config import RigConfig
from rig.drivers.pipes import network_address
from rig.errors import DeviceError
from rig.runtime.guardian import LONGEST_SILENCE
from rig.runtime.system import user_tag

# Time for a run to make its bench safe, or for its guardian to end it.
_PATIENCE = 8.0
# A claim that has not been renewed for this long was left by a run that died.
_STALE = 1.0


def _file(key: str) -> Path:
    name = hashlib.sha256(key.encode()).hexdigest()[:24]
    return Path(tempfile.gettempdir(), f"process-rig-{user_tag()}", f"{name}.claim")


def _ports(rig: RigConfig) -> list[Path]:
    links = {device.link for device in rig.devices.values() if not network_address(device)}
    return [_file(os.path.realpath(link) if os.path.lexists(link) else link) for link in links]


def _network_outputs(rig: RigConfig) -> list[Path]:
    """One by one, because several benches may share a gateway or a PLC."""
    files = []
    for name, actuator in rig.actuators.items():
        device = rig.devices[actuator.device]
        if address := network_address(device):
            host = "127.0.0.1" if address[0].lower() == "localhost" else address[0].lower()
            place = (
                actuator.place if actuator.is_placed else actuator.command or actuator.pin or name
            )
            files.append(_file(f"{host} {address[1]} {getattr(device, 'id', '')} {place}"))
    return files


def check_unclaimed(rig: RigConfig) -> None:
    """A serial port has a lock of its own. A network device takes orders from anyone."""
    files = _network_outputs(rig)
    deadline = time.monotonic() + 1.5 * _STALE
    while any(_age(file) < _STALE for file in files):
        if time.monotonic() > deadline:
            raise DeviceError(
                "The bench is busy: another run is driving its outputs.",
                "Wait for that run, or end it with `rig stop`.",
            )
        time.sleep(0.05)


class Claim:
    def __init__(self, rig: RigConfig, *, read_only: bool) -> None:
        self._files = _ports(rig) + ([] if read_only else _network_outputs(rig))
        self.give_up()
        self.renew()

    def renew(self) -> bool:
        """True if someone has asked the run to end."""
        with suppress(OSError):
            for file in self._files:
                file.parent.mkdir(mode=0o700, exist_ok=True)
                file.touch()
            return any(file.with_suffix(".stop").exists() for file in self._files)
        return False

    def give_up(self) -> None:
        with suppress(OSError):
            for file in self._files:
                file.unlink(missing_ok=True)
                file.with_suffix(".stop").unlink(missing_ok=True)


def end_live_run(rig: RigConfig) -> bool:
    """Ask this user's run on the same bench to end, and wait for it. True if one did."""
    live = [file for file in _ports(rig) + _network_outputs(rig) if _age(file) < LONGEST_SILENCE]
    # Whatever goes wrong here, the safe values are still to be tried.
    with suppress(OSError):
        for file in live:
            file.with_suffix(".stop").touch()
    deadline = time.monotonic() + _PATIENCE
    while any(_age(file) < _STALE for file in live) and time.monotonic() < deadline:
        time.sleep(0.05)
    return bool(live) and not any(file.exists() for file in live)


def _age(file: Path) -> float:
    try:
        return time.time() - file.stat().st_mtime
    except OSError:
        return float("inf")
