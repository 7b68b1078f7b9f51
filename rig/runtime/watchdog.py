"""The run's side of the guardian: a thread that vouches for the loop while the loop keeps going."""

import os
import pickle
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rig.config import RigConfig
from rig.errors import RigError
from rig.runtime import guardian, system
from rig.runtime.claims import Claim

_BEAT_INTERVAL = 0.2


class Watchdog:
    def __init__(
        self,
        on_stall: Callable[[], None],
        on_stop: Callable[[str], None],
        process: system.Process | None,
    ) -> None:
        """Starts the guardian, unless `process` is one. It gets ready while the devices connect."""
        self._on_stall, self._on_stop = on_stall, on_stop
        self._process = process or system.start_guardian()
        self._job = b""
        self._due = 0.0
        self._released = threading.Event()
        self._thread: threading.Thread | None = None
        self.failure: str | None = None

    def arm(self, rig: RigConfig, folder: Path, *, read_only: bool) -> None:
        """Returns once the guardian is ready to act."""
        wiring = RigConfig.model_construct(
            period=rig.period, devices=rig.devices, sensors=rig.sensors, actuators=rig.actuators
        )
        self._job = pickle.dumps((wiring, folder.resolve(), os.getpid(), read_only))
        if not self._brief():
            raise RigError(
                "The guardian process did not start, so the run did not either.",
                "Reinstall process-rig, and check that Python may start other programs.",
            )
        self.allow(1.0)
        claim = Claim(rig, read_only=read_only)
        self._thread = threading.Thread(target=self._watch, args=(claim,), daemon=True)
        self._thread.start()

    def allow(self, seconds: float) -> None:
        """The loop is alive, and may take this long before it says so again."""
        self._due = time.monotonic() + seconds

    def release(self) -> None:
        self._released.set()
        if self._thread:
            self._thread.join()
            self._send(guardian.RELEASE)
        else:
            self._process.kill()
        try:
            self._process.communicate(timeout=2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

    def _watch(self, claim: Claim) -> None:
        while not self._released.wait(_BEAT_INTERVAL):
            if time.monotonic() > self._due:
                self._on_stall()
            if time.monotonic() <= self._due and not self._send(guardian.BEAT):
                self._replace_guardian()
            if claim.renew():
                self._on_stop("`rig stop` ended the run.")
        claim.give_up()

    def _replace_guardian(self) -> None:
        self._process.communicate()
        with suppress(OSError):
            self._process = system.start_guardian()
            if self._brief():
                return
        self.failure = "The guardian process died and could not be started again."
        self._released.set()

    def _brief(self) -> bool:
        answers = self._process.stdout
        return self._send(self._job) and answers is not None and answers.read(1) == guardian.READY

    def _send(self, message: bytes) -> bool:
        pipe = self._process.stdin
        with suppress(OSError, ValueError):
            while message and pipe:
                message = message[pipe.write(message) :]
        return not message
