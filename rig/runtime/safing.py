"""Putting the safe values out, and saying what came of it."""

from collections.abc import Mapping

from rig.clock import Clock
from rig.drivers import Hardware

CUT_THE_POWER = "Switch it off by hand NOW. Then restore the link and run `rig stop`."


def secure(hardware: Hardware, clock: Clock, patience: float) -> dict[str, str]:
    """Try for `patience` seconds. Gives the actuators not confirmed safe, each with the reason."""
    deadline = clock.now() + patience
    while True:
        unconfirmed = {name: why for name, why in hardware.make_safe().items() if why}
        if unconfirmed.keys() <= hardware.unreadable or clock.now() >= deadline:
            return unconfirmed
        clock.sleep_until(clock.now() + 0.1)


def verdict(unconfirmed: Mapping[str, str]) -> str:
    if not unconfirmed:
        return "All outputs are at their safe values, confirmed by reading them back."
    return "\n".join(
        f"NOT CONFIRMED SAFE: '{name}' may still be on ({why.rstrip('.')})."
        for name, why in unconfirmed.items()
    )
