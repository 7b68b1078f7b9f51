"""Opening a bench, running an experiment, and making a bench safe."""

import os
from collections.abc import Mapping
from contextlib import closing
from typing import TYPE_CHECKING

from rig.bench.bench import Bench
from rig.bench.setup import Options, RigSource, Setup, as_config
from rig.clock import RealClock
from rig.config import RigConfig
from rig.drivers import Hardware
from rig.drivers.pipes import network_address
from rig.runtime.safing import secure
from rig.runtime.tables import read_tables

if TYPE_CHECKING:
    from rig.records.run_folder import Run


def open_bench(
    rig: RigSource,
    *,
    virtual: bool = False,
    seed: int | None = None,
    speed: float | None = None,
    student: str | None = None,
    out: str | os.PathLike[str] | None = None,
    controllers: Mapping[str, object] | None = None,
) -> Bench:
    """A bench for a `with` block. `seed`, `speed` and `student` apply to a virtual one only.

    `controllers` replaces loops' controllers, by loop name, with your own objects or classes.
    """
    options = Options(virtual, seed, speed, student, out, controllers or {})
    return Bench(Setup(as_config(rig), options))


def run_experiment(
    rig: RigSource,
    experiment: str,
    *,
    virtual: bool = False,
    seed: int | None = None,
    speed: float | None = None,
    student: str | None = None,
    out: str | os.PathLike[str] | None = None,
    controllers: Mapping[str, object] | None = None,
) -> "Run":
    """Run one of the rig file's experiments and load the result. A trip raises `TripError`."""
    config = as_config(rig)
    check_experiment(config, experiment)
    options = Options(virtual, seed, speed, student, out, controllers or {})
    with Bench(Setup(config, options), experiment) as bench:
        bench.run(experiment)
    return bench.load()


def check_experiment(rig: RigConfig, experiment: str) -> None:
    """Find a wrong name or a bad table file before anything is switched on."""
    read_tables(rig, rig.steps_of(experiment))


def make_safe(rig: RigConfig) -> dict[str, str]:
    """Put the safe values out. Gives the actuators not confirmed, each with the reason."""
    clock = RealClock()
    with closing(Hardware(rig, clock)) as hardware:
        unconfirmed = secure(hardware, clock, patience=1.0)
    # A network device has no lock, so another computer may be about to undo this.
    if unconfirmed or not any(map(network_address, rig.devices.values())):
        return unconfirmed
    clock.sleep_until(clock.now() + min(1.2 * rig.period + 0.1, 3.0))
    with closing(Hardware(rig, clock, read_only=True)) as hardware:
        return {
            name: f"another program has set it to {reading.value:g}"
            for name, reading in hardware.read_actuators().items()
            if reading.value is not None and not rig.actuators[name].is_safe(reading.value)
        }
