"""Run a bench tank or heater, log it, and compare it with its linearized model.

The names here are the public API. Each is imported on first use, so that `rig --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rig.errors import DeviceError, InputError, RigError, TripError
from rig.version import __version__

if TYPE_CHECKING:
    from rig.api.running import open_bench, run_experiment
    from rig.bench.bench import Bench
    from rig.bench.tick import Tick
    from rig.config import load_rig
    from rig.records.run_folder import Run, load_run

_HOMES = {
    "Bench": "rig.bench.bench",
    "Run": "rig.records.run_folder",
    "Tick": "rig.bench.tick",
    "load_rig": "rig.config",
    "load_run": "rig.records.run_folder",
    "open_bench": "rig.api.running",
    "run_experiment": "rig.api.running",
}

__all__ = [
    "Bench",
    "DeviceError",
    "InputError",
    "RigError",
    "Run",
    "Tick",
    "TripError",
    "__version__",
    "load_rig",
    "load_run",
    "open_bench",
    "run_experiment",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rig' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
