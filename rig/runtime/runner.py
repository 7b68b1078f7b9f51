"""One run, from the safe values at its start to the safe values on every way out."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rig.clock import Clock, VirtualClock
from rig.config import RigConfig
from rig.control.loops import Loops
from rig.drivers import Hardware
from rig.errors import DeviceError, InputError, StoppedError, TripError, suggest
from rig.records.run_writer import RunWriter, check_unused, make_folder
from rig.runtime.claims import check_unclaimed
from rig.runtime.cycle import Cycle
from rig.runtime.endings import error_to_raise, status_of
from rig.runtime.own_controller import OwnController
from rig.runtime.safing import CUT_THE_POWER, secure, verdict
from rig.runtime.schedule import Schedule
from rig.runtime.signals import Signals
from rig.runtime.system import Process, after_fork
from rig.runtime.watchdog import Watchdog

# How long to go on trying safe values that are not confirmed.
_PATIENCE = 3.0
# How long, beyond a period, the user's own code may keep the loop waiting with an output on.
_USER_PATIENCE = 3.0


class Runner:
    cycle: Cycle
    log: RunWriter

    def __init__(
        self,
        rig: RigConfig,
        hardware: Hardware,
        clock: Clock,
        *,
        controllers: Mapping[str, object],
        read_only: bool,
    ) -> None:
        self._rig, self._hardware, self._clock, self._read_only = rig, hardware, clock, read_only
        self._virtual = isinstance(clock, VirtualClock)
        for name in controllers.keys() - rig.loops.keys():
            raise InputError(f"There is no loop named '{name}'.", suggest(name, rig.loops))
        self._controllers = {
            name: OwnController(given, rig.period, self._checkpoint)
            for name, given in controllers.items()
        }
        self._signals = Signals(lambda: self._with_user)
        self._watchdog: Watchdog | None = None
        # Held while the loop or the ending has the hardware. The user's code runs without it.
        self._turn = threading.RLock()
        self._with_user = False
        self._stop_reason: str | None = None
        channels = [*rig.sensors.values(), *rig.actuators.values()]
        # Slow devices may all time out in one tick; the guardian's own wait covers the usual ones.
        self._tick_allowance = max(
            0.5, sum(3 * rig.devices[item.device].timeout for item in channels) - 2
        )
        # Once the run has ended: what run.json says of it, and what the caller is to be told.
        self.ending: dict[str, Any] | None = None
        self.error: BaseException | None = None

    @property
    def signal(self) -> int | None:
        return self._signals.caught

    def start(
        self, out: Path | None, label: str, info: Mapping[str, Any], guardian: Process | None
    ) -> None:
        if out:
            check_unused(out)
        if not (self._virtual or self._read_only):
            check_unclaimed(self._rig)
        with ExitStack() as on_failure:
            on_failure.callback(self._signals.restore)
            on_failure.callback(self._let_go)
            self._signals.install()
            if not self._virtual:
                self._watchdog = Watchdog(self._on_stall, self.stop, guardian)
            unconfirmed = self._connect()
            self._open_log(make_folder(out, label), info)
            if self._watchdog:
                self._watchdog.arm(self._rig, self.log.folder, read_only=self._read_only)
                after_fork(self._leave_to_parent)
            on_failure.pop_all()
        if self._rig.actuators and not self._read_only:
            self.cycle.event("safe", verdict(unconfirmed), unconfirmed=unconfirmed)
        self._hand_to_user()

    @contextmanager
    def turn(self) -> Iterator[Cycle]:
        """The loop's turn. Whatever is raised in it ends the run at once, and for good."""
        self._with_user = False
        with self._turn:
            if self.ending is None:
                try:
                    self._checkpoint()
                    yield self.cycle
                except BaseException as error:
                    self._end(error)
                else:
                    self._hand_to_user()
                    return
        raise self.error or InputError("This run has ended.", "Open the bench again for another.")

    def switch_off(self, actuator: str) -> None:
        """From the user's code, at once. It earns that code no more time."""
        self._with_user = False
        with self._turn:
            if self.ending is None:
                self.cycle.switch_off(actuator)
        self._with_user = True
        self._signals.raise_caught()

    def stop(self, reason: str) -> None:
        """End the run from any thread."""
        self._stop_reason = reason
        self._end_over_users_head(StoppedError(reason))

    def close(self, error: BaseException | None) -> None:
        """End the run if it has not ended. Then `self.error` is what went wrong, if anything."""
        self._with_user = False
        try:
            with self._turn:
                if self.ending is None:
                    self._end(error)
        finally:
            self._signals.restore()
        if self.error is None or isinstance(self.error, StoppedError):
            self._signals.raise_caught()

    def _connect(self) -> dict[str, str]:
        """Gives the actuators that can be written but never read back."""
        try:
            self._hardware.connect()
        except DeviceError:
            # One module that is missing must not leave another's heater on.
            if len(self._rig.devices) > 1 and not self._read_only:
                self._hardware.make_safe()
            raise
        unconfirmed = {} if self._read_only else secure(self._hardware, self._clock, 1.0)
        if self._is_alarming(unconfirmed):
            raise DeviceError(f"The run did not start.\n{verdict(unconfirmed)}", CUT_THE_POWER)
        self._signals.raise_caught()
        return unconfirmed

    def _is_alarming(self, unconfirmed: Mapping[str, str]) -> bool:
        """An output that can never be read back is reported every time, but fails no run."""
        return bool(unconfirmed) and not unconfirmed.keys() <= self._hardware.unreadable

    def _open_log(self, folder: Path, info: Mapping[str, Any]) -> None:
        rig, clock = self._rig, self._clock
        loops = Loops(
            rig.model_copy(update={"loops": {}}) if self._read_only else rig, self._controllers
        )
        own = {name: controller.name for name, controller in self._controllers.items()}
        info = {"name": rig.name, "virtual": self._virtual, **info, "controllers": own}
        paced = not isinstance(clock, VirtualClock) or clock.speed is not None
        self.log = RunWriter(folder, rig.text, rig.units | loops.columns, info, background=paced)
        self.cycle = Cycle(
            rig,
            self._hardware,
            clock,
            Schedule(clock, rig.period, paced=paced),
            loops,
            self.log,
            self._checkpoint,
            read_only=self._read_only,
        )

    def _checkpoint(self) -> None:
        """Show that the loop is alive, and raise whatever is waiting to end it."""
        self._signals.raise_caught()
        if self._stop_reason:
            raise StoppedError(self._stop_reason)
        if self.log.failure:
            raise TripError(
                f"The log cannot be written: {self.log.failure}.",
                "The rows so far are intact. Free some disk space, or use --out on another disk.",
            )
        if self._watchdog:
            self._watchdog.allow(self._tick_allowance)
            if self._watchdog.failure:
                raise TripError(self._watchdog.failure, "Check the computer's free memory.")

    def _hand_to_user(self) -> None:
        if self._watchdog:
            self._watchdog.allow(self._rig.period + _USER_PATIENCE)
        self._with_user = True

    def _on_stall(self) -> None:
        """Where the user's code is what stalls, there is no need for the guardian to kill it."""
        if not (self._with_user and self._watchdog):
            return
        self._watchdog.allow(0.5)
        actuators = self._rig.actuators.items()
        if any(self.cycle.applied[name] != actuator.safe for name, actuator in actuators):
            self._end_over_users_head(
                TripError(
                    f"Your code kept the loop waiting for over {_USER_PATIENCE:g} s with an output "
                    "on, and no limit was watching meanwhile.",
                    "Move plots, sleeps and questions out of the `with` block.",
                )
            )

    def _end_over_users_head(self, error: BaseException) -> None:
        def end() -> None:
            if self._turn.acquire(blocking=False):
                try:
                    if self.ending is None:
                        self._end(error)
                finally:
                    self._turn.release()

        threading.Thread(target=end).start()

    def _end(self, error: BaseException | None) -> None:
        if self._watchdog:
            self._watchdog.allow(_PATIENCE + 10 * self._tick_allowance)
        cycle, log = self.cycle, self.log
        drives = bool(self._rig.actuators) and not self._read_only
        unconfirmed = dict.fromkeys(self._rig.actuators, "the driver failed")
        try:
            unconfirmed = secure(self._hardware, self._clock, _PATIENCE) if drives else {}
        finally:
            status, reason = status_of(error, self.signal)
            if cycle.row_pending and (error or cycle.closing_row):
                safe = {name: actuator.safe for name, actuator in self._rig.actuators.items()}
                unknown = dict.fromkeys(safe if self._read_only else unconfirmed)
                cycle.log_row(safe | unknown, [None] * len(cycle.loops.columns))
            for name, controller in self._controllers.items():
                if not controller.was_called:
                    cycle.event(
                        "warning", f"{controller.name} never ran: '{name}' had no setpoint."
                    )
            cycle.event("trip" if status == "tripped" else "end", reason, status=status)
            if drives:
                cycle.event("safe", verdict(unconfirmed), unconfirmed=unconfirmed)
            self._let_go()
            ending = {"status": status, "reason": reason, "unconfirmed": unconfirmed}
            log.finish(
                ending | {"duration": round(cycle.schedule.time, 6), "timing": cycle.timing()}
            )
            self.error = error_to_raise(
                error, unconfirmed, alarming=self._is_alarming(unconfirmed), log_failure=log.failure
            )
            self.ending = ending

    def _let_go(self) -> None:
        self._hardware.close()
        for controller in self._controllers.values():
            controller.close()
        if self._watchdog:
            self._watchdog.release()

    def _leave_to_parent(self) -> None:
        """A forked child, such as a live plot: its copy of a port would lock the guardian out."""
        self._hardware.close()
        self._signals.restore()
        self.ending, self._watchdog = {}, None
