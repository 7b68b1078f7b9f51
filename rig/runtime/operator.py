"""Asking the person at the bench, without holding up the loop."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from rig.errors import TripError
from rig.runtime.system import discard_typed_input, is_in_background


class Operator:
    def __init__(self, *, imagined: bool = False) -> None:
        # On a virtual bench at full speed, days would pass before anyone found the key.
        self._imagined = imagined
        self.has_dashboard = False
        self._answer = threading.Event()
        self._listener: threading.Thread | None = None
        self._keyboard_gone = False

    def ask(self, text: str) -> Callable[[], bool]:
        """Show `text`. The function that comes back says whether Enter has been pressed since."""
        if self._imagined:
            return lambda: True
        self._answer.clear()
        threading.Thread(target=_show, args=(text,), daemon=True).start()
        # A prompt that was answered from the dashboard leaves its listener behind.
        self._keyboard_gone = is_in_background()
        if not self._keyboard_gone and (self._listener is None or not self._listener.is_alive()):
            discard_typed_input()
            self._listener = threading.Thread(target=self._listen, daemon=True)
            self._listener.start()
        return self._answered

    def _answered(self) -> bool:
        if self._keyboard_gone and not self.has_dashboard:
            raise TripError(
                "A step waits for the operator, but there is no keyboard to answer from.",
                "Run it in the foreground of a terminal, or with --web.",
            )
        return self._answer.is_set()

    def _listen(self) -> None:
        with suppress(OSError, EOFError, ValueError):
            if _read_line():
                self._answer.set()
                return
        self._keyboard_gone = True


def _show(text: str) -> None:
    with suppress(OSError):
        print(f"\n>>> {text} [Enter]", file=sys.stderr, flush=True)


def _read_line() -> bool:
    if "ipykernel" in sys.modules:
        input()
        return True
    # Not through sys.stdin, whose lock a waiting thread would hold when Python exits.
    while (byte := os.read(sys.stdin.fileno(), 1)) not in (b"\n", b""):
        pass
    return bool(byte)
