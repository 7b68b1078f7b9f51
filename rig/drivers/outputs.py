"""From a wanted value to the raw number to write, and whether it is due."""

import math
import struct
from typing import NamedTuple

from rig.config.channels import Actuator


class Written(NamedTuple):
    """What an actuator holds from now on, in its unit, or None if that is not known."""

    value: float | None
    fault: str | None = None


class TimeProportioner:
    """Switches a relay at ticks, so that it is on for a share of each cycle.

    What whole ticks cannot deliver in one cycle is carried into the next.
    """

    def __init__(self, cycle: float, period: float) -> None:
        self._cycle, self._period = cycle, period
        self._started = self._last = -math.inf
        self._share = self._owed = 0.0
        self._is_on = False

    def is_on(self, share: float, now: float) -> bool:
        elapsed = min(now - self._last, self._cycle)
        self._owed += (self._share - self._is_on) * elapsed
        is_new_cycle = now - self._started >= self._cycle - self._period / 2
        if is_new_cycle:
            self._started = now
            # Time lost to a pause or a fault is not made up for with a burst of heat.
            self._owed = min(max(self._owed, -self._period), self._period)
        due = self._owed + share * (self._started + self._cycle - now)
        # Once off, it waits for the next cycle: a noisy share must not make the relay chatter.
        may_be_on = is_new_cycle or self._is_on
        self._is_on = share >= 1 or (share > 0 and may_be_on and due >= self._period / 2)
        self._share, self._last = share, now
        return self._is_on


class Output:
    def __init__(self, actuator: Actuator, period: float) -> None:
        self._actuator = actuator
        self._low, self._high = actuator.low, actuator.high
        self._to_raw, self._to_value = actuator.to_raw, actuator.to_value
        self._digits = 0 if actuator.data_type else actuator.decimals
        self._switch = TimeProportioner(actuator.cycle, period) if actuator.cycle else None
        self._wanted = actuator.safe
        self._held: float | None = None
        self._written_at = -math.inf
        self.safe_raw = self._quantize(actuator.safe)

    def plan(self, value: float, now: float) -> float | None:
        """The raw number to write, or None if nothing is due."""
        self._wanted = value = min(max(value, self._low), self._high)
        if self._switch:
            off, on = self._actuator.stops
            is_on = self._switch.is_on((value - off) / (on - off), now)
            raw = self._to_raw(on if is_on else off)
        else:
            raw = self._quantize(value)
        if self._held is None:
            return raw
        if raw == self._held and self._actuator.write == "on-change":
            return None
        is_early = now - self._written_at < self._actuator.min_interval
        return None if is_early and (raw != self.safe_raw or raw == self._held) else raw

    def record(self, raw: float | None, now: float) -> None:
        """Note what the device holds. None, for unknown, makes the next write due."""
        self._held, self._written_at = raw, now

    @property
    def value(self) -> float | None:
        if self._held is None:
            return None
        return self._wanted if self._switch else self._to_value(self._held)

    def _quantize(self, value: float) -> float:
        exact = self._to_raw(value)
        if self._actuator.data_type == "float32":
            return float(struct.unpack(">f", struct.pack(">f", min(max(exact, -3e38), 3e38)))[0])
        raw = round(exact, self._digits)
        if not self._low - 1e-9 <= self._to_value(raw) <= self._high + 1e-9:
            # An end of the range lies between two counts: take the one inside it.
            raw = round(raw + math.copysign(10.0**-self._digits, exact - raw), self._digits)
        return raw + 0.0
