"""How `rig stop` reaches a run that holds the port, or that would undo a stop at its next tick.

A run keeps a file fresh for each of its links. Another file beside it asks the run to end.
"""

import hashlib
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from rig.config import RigConfig
from rig.runtime.guardian import LONGEST_SILENCE
from rig.runtime.system import user_tag

# Time for a run to make its bench safe, or for its guardian to end it.
_PATIENCE = 8.0


def _claim_files(rig: RigConfig) -> list[Path]:
    folder = Path(tempfile.gettempdir(), f"process-rig-{user_tag()}")
    links = {device.link for device in rig.devices.values()}
    return [folder / f"{hashlib.sha256(link.encode()).hexdigest()[:24]}.claim" for link in links]


class Claim:
    def __init__(self, rig: RigConfig) -> None:
        self._files = _claim_files(rig)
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
    """Ask this user's run on the same links to end, and wait for it. True if one did."""
    live = [file for file in _claim_files(rig) if _age(file) < LONGEST_SILENCE]
    for file in live:
        file.with_suffix(".stop").touch()
    deadline = time.monotonic() + _PATIENCE
    # A claim that is no longer renewed was left by a run that died.
    while any(_age(file) < 1.0 for file in live) and time.monotonic() < deadline:
        time.sleep(0.05)
    return bool(live) and not any(file.exists() for file in live)


def _age(file: Path) -> float:
    try:
        return time.time() - file.stat().st_mtime
    except OSError:
        return float("inf")
