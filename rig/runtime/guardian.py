"""The guardian: a process of its own that makes the bench safe when the run's process cannot.

It gets its job on standard input, and then a byte now and again. If the pipe closes, the run has
died; if the bytes stop, it has frozen. RELEASE ends the guardian with nothing to do.
"""

import os
import pickle
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from rig.clock import RealClock
from rig.config import RigConfig
from rig.drivers import Hardware
from rig.records.run_writer import close_abandoned
from rig.runtime import system
from rig.runtime.safing import CUT_THE_POWER, secure, verdict

BEAT, RELEASE, READY = b".", b"x", b"r"
LONGEST_SILENCE = 3.5

_PATIENCE = 10.0


class Job(NamedTuple):
    rig: RigConfig
    folder: Path
    process_id: int
    read_only: bool


class _Pulse:
    def __init__(self) -> None:
        self.silence = 0.0
        self.released = False
        self.closed = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        while (received := os.read(0, 4096)) and RELEASE not in received:
            self.silence = 0.0
        self.released = bool(received)
        self.closed.set()


def _watch(job: Job, parent: int) -> str | None:
    """How the run ended, unless it ended properly."""
    pulse = _Pulse()
    before = time.monotonic()
    while not pulse.closed.wait(0.1):
        # A child that the run forked can hold the pipe open after the run has died.
        if os.getppid() != parent and not pulse.closed.wait(0.1):
            return "killed"
        now = time.monotonic()
        # Bounded, because a suspend stops both processes and is no freeze.
        pulse.silence += min(now - before, 0.5)
        before = now
        if pulse.silence > LONGEST_SILENCE and not job.read_only:
            system.kill(job.process_id)
            pulse.closed.wait(0.5)
            return "frozen"
    return None if pulse.released else "killed"


def _take_over(job: Job, status: str) -> None:
    message = {
        "killed": "The run's process died.",
        "frozen": f"The loop was frozen for {LONGEST_SILENCE} s, so the guardian ended it.",
    }[status]
    ending: dict[str, object] = {"status": status}
    unconfirmed: dict[str, str] = {}
    if not job.read_only:
        clock = RealClock()
        hardware = Hardware(job.rig, clock)
        unconfirmed = secure(hardware, clock, _PATIENCE)
        hardware.close()
        message = f"{message} {verdict(unconfirmed)}"
        ending["unconfirmed"] = unconfirmed
    with suppress(OSError, ValueError):
        close_abandoned(job.folder, message, ending)
    _leave_soon()
    with suppress(OSError):
        print(f"\nrig guardian: {message}", CUT_THE_POWER * bool(unconfirmed), file=sys.stderr)


def _leave_soon() -> None:
    """A blocked console or system bus must not keep the guardian alive."""
    timer = threading.Timer(1.0, os._exit, [0])
    timer.daemon = True
    timer.start()


def _keep_awake(finished: threading.Event) -> None:
    with suppress(Exception), ExitStack() as stack:
        from wakepy import keep

        stack.enter_context(keep.running(on_fail="pass"))
        finished.wait()


def main() -> None:
    # A shutdown signals every process at once, and this one has to be the last to go.
    for number in system.ending_signals():
        signal.signal(number, signal.SIG_IGN)
    parent = os.getppid()
    try:
        job = Job(*pickle.load(sys.stdin.buffer))
    except EOFError:
        return
    with suppress(OSError):
        os.write(1, READY)
    finished = threading.Event()
    awake = threading.Thread(target=_keep_awake, args=(finished,), daemon=True)
    awake.start()
    if status := _watch(job, parent):
        _take_over(job, status)
    finished.set()
    awake.join(0.5)
