"""Real and virtual time behind one interface, so that no other module asks the system."""

import sys
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from an arbitrary start. It never goes back."""

    def wall(self) -> float:
        """Seconds from an arbitrary start. Unlike `now`, they go on while the computer sleeps."""

    def sleep_until(self, deadline: float) -> None:
        """Return once `now()` has reached `deadline`."""


class RealClock:
    # A sleeper is woken late, on a virtual machine by milliseconds, so the last stretch is spun.
    _SPIN = 0.002

    def now(self) -> float:
        return time.perf_counter()

    def wall(self) -> float:
        # Where there is one, a clock that setting the date does not move.
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        if sys.platform == "darwin":
            return time.clock_gettime(time.CLOCK_MONOTONIC)
        return time.time()

    def sleep_until(self, deadline: float) -> None:
        while (remaining := deadline - time.perf_counter()) > 0:
            if remaining > self._SPIN:
                time.sleep(remaining - self._SPIN)
            elif remaining > 0.0003:
                time.sleep(0)  # Now is the time for the log's thread to have the interpreter.


class VirtualClock:
    """Time that passes only when someone waits: at once, or at `speed` times the real rate."""

    def __init__(self, speed: float | None = None) -> None:
        self.speed = speed
        self._now = 0.0
        self._paced_until = time.perf_counter()

    def now(self) -> float:
        return self._now

    def wall(self) -> float:
        return self._now

    def sleep_until(self, deadline: float) -> None:
        if deadline <= self._now:
            return
        if speed := self.speed:
            real = time.perf_counter()
            # Time lost to a pause is not made up for in a burst.
            self._paced_until = max(self._paced_until, real - 0.1) + (deadline - self._now) / speed
            if self._paced_until > real:
                time.sleep(self._paced_until - real)
        self._now = deadline
