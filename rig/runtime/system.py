"""The few things that the runtime does differently on POSIX and on Windows."""

import os
import signal
import subprocess
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

Process = subprocess.Popen[bytes]


def ending_signals() -> list[signal.Signals]:
    names = ["SIGINT", "SIGTERM", "SIGQUIT", "SIGBREAK"]
    # Under nohup, the user has asked for the run to outlast its terminal.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        names.append("SIGHUP")
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def start_guardian() -> Process:
    return start_module("rig.runtime.guardian", bufsize=0)


def start_module(module: str, **options: Any) -> Process:
    """Run a module's `main` apart from the terminal, so that Ctrl-C passes it by."""
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    else:
        options["start_new_session"] = True
    # It imports what this process does, but never a user's `serial.py` from the working folder.
    here = str(Path(__file__).parents[2])
    start = f"import sys; sys.path.append({here!r}); from {module} import main; main()"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", start],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        **options,
    )


def after_fork(method: Callable[[], None]) -> None:
    """Call a method in each forked child, for as long as its object lives."""
    reference = weakref.WeakMethod(method)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: (alive := reference()) and alive())


def kill(process_id: int) -> None:
    with suppress(OSError):
        os.kill(process_id, getattr(signal, "SIGKILL", signal.SIGTERM))


def is_in_background() -> bool:
    """Started with `&`. The system would stop such a job as soon as it touched the keyboard."""
    with suppress(OSError, ValueError, AttributeError):
        return sys.platform != "win32" and os.tcgetpgrp(sys.stdin.fileno()) != os.getpgrp()
    return False


def discard_typed_input() -> None:
    """An Enter that was pressed earlier must not answer a question that is asked now."""
    with suppress(OSError, ValueError):
        if not sys.stdin.isatty():
            return
        if sys.platform == "win32":
            import msvcrt

            while msvcrt.kbhit():
                msvcrt.getwch()
        else:
            import termios

            with suppress(termios.error):
                termios.tcflush(sys.stdin, termios.TCIFLUSH)


def lower_priority() -> None:
    """Let the loop's process go first whenever both want the processor."""
    if hasattr(os, "nice"):
        os.nice(5)


def user_tag() -> str:
    """For names in the temporary folder, which on POSIX all users share."""
    return str(os.getuid()) if hasattr(os, "getuid") else "user"
