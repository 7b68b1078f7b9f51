"""What is recorded of a run's end, and what its caller is told."""

import signal
from collections.abc import Mapping

from rig.errors import DeviceError, RigError, StoppedError, TripError
from rig.runtime.safing import CUT_THE_POWER, verdict


def status_of(error: BaseException | None, caught_signal: int | None) -> tuple[str, str]:
    """The status, and the reason in words."""
    if error is None or (isinstance(error, SystemExit) and not error.code):
        return "completed", "The run is complete."
    if isinstance(error, StoppedError | TripError):
        return "tripped" if isinstance(error, TripError) else "stopped", error.message
    if isinstance(error, KeyboardInterrupt) or (isinstance(error, SystemExit) and caught_signal):
        name = signal.Signals(caught_signal or signal.SIGINT).name
        return "interrupted", f"{name} ended the run."
    return "failed", f"{type(error).__name__}: {error}"


def error_to_raise(
    error: BaseException | None,
    unconfirmed: Mapping[str, str],
    *,
    alarming: bool,
    log_failure: str | None,
) -> BaseException | None:
    """No ending is quiet if an output may be on, or rows were not written."""
    quiet = error is None or isinstance(error, StoppedError)
    if alarming if quiet else unconfirmed and isinstance(error, RigError):
        earlier = f"{error.message}\n" if isinstance(error, RigError) else ""
        kind = TripError if isinstance(error, TripError) else DeviceError
        return kind(earlier + verdict(unconfirmed), CUT_THE_POWER)
    if unconfirmed and error:
        error.add_note(f"{verdict(unconfirmed)}\n{CUT_THE_POWER}")
    if quiet and log_failure:
        return TripError(
            f"The end of the log could not be written: {log_failure}.",
            "The earlier rows are intact. Free some disk space.",
        )
    return error
