"""One device in service: greeted, set up, read, written, and brought back after a fault."""

import math
from collections.abc import Mapping

from rig.config import RigConfig
from rig.config.devices import SerialDevice
from rig.drivers.driver import Driver, Outcomes
from rig.drivers.failures import (
    NoAnswerError,
    NoReadBackError,
    PortError,
    WrongDeviceError,
    describe,
)
from rig.drivers.inputs import Input, Reading
from rig.drivers.link import Link
from rig.drivers.outputs import Output, Written
from rig.errors import DeviceError

_GREETINGS = 4


class Station:
    def __init__(
        self, name: str, config: RigConfig, link: Link, driver: Driver, read_only: bool
    ) -> None:
        self.name, self.link, self.device = name, link, config.devices[name]
        self.boot_time = self.device.boot_time if isinstance(self.device, SerialDevice) else 0.0
        self.driver, self._read_only, self._clock = driver, read_only, link.clock
        self._actuators = {key: it for key, it in config.actuators.items() if it.device == name}
        self._inputs = {key: Input(it) for key, it in config.sensors.items() if it.device == name}
        self.outputs = {key: Output(it, config.period) for key, it in self._actuators.items()}
        self._sensor_names = tuple(self._inputs)
        self._greeted_in = self._serving_in = 0  # Openings of the link.
        self._may_have_restarted = False
        self._next_beat = -math.inf

    @property
    def may_be_booting(self) -> bool:
        link = self.link
        is_new = link.is_open and self._serving_in != link.opening
        return is_new and self._clock.now() < link.opened_at + self.boot_time

    def connect(self) -> None:
        self.link.open()
        self._greet_patiently()
        for attempts_left in reversed(range(3)):
            try:
                self._set_up()
                break
            except NoAnswerError:
                if not attempts_left:
                    raise
        self._serving_in = self.link.opening

    def read(self) -> dict[str, Reading]:
        outcomes = self._read(self._sensor_names)
        now = self._clock.now()
        return {
            name: Reading(None, None, raw.message)
            if isinstance(raw, DeviceError)
            else self._inputs[name].judge(raw, now)
            for name, raw in outcomes.items()
        }

    def read_actuators(self) -> dict[str, Reading]:
        return {
            name: Reading(None, None, raw.message)
            if isinstance(raw, DeviceError)
            else Reading(self._actuators[name].to_value(raw), raw)
            if math.isfinite(raw)
            else Reading(None, None, f"the device sent {raw}")
            for name, raw in self._read(tuple(self.outputs)).items()
        }

    def write(self, values: Mapping[str, float]) -> dict[str, Written]:
        names = [name for name in self.outputs if name in values]
        if not names and not self.device.heartbeat:
            return {}
        if failure := self._resume():
            return dict.fromkeys(names, Written(None, failure.message))
        now, due = self._clock.now(), {}
        faults: dict[str, str | None] = {}
        for name in names:
            value = values[name]
            if not math.isfinite(value):
                faults[name] = f"{value} was refused, and the safe value used"
                value = self._actuators[name].safe
            if (raw := self.outputs[name].plan(value, now)) is not None:
                due[name] = raw
        # What was not due stays as it is, whatever happens to the other writes.
        held = {name: self.outputs[name].value for name in names if name not in due}
        for name, outcome in self._write(due).items():
            if isinstance(outcome, DeviceError):
                held[name], faults[name] = None, describe(outcome)
            else:
                held[name] = self.outputs[name].value
        if not faults:
            # With an output out of control, the device's watchdog is right to fire.
            faults = self._beat(names, now)
        return {name: Written(held[name], faults.get(name)) for name in names}

    def secure(self, name: str, *, urgent: bool) -> DeviceError | None:
        """Write one safe value, by itself, so that a refused neighbour cannot hold it back."""
        try:
            self.link.open()
            if self.driver.checks_identity and self._greeted_in != self.link.opening:
                self._greet_patiently()
        except NoAnswerError:
            self._greeted_in = self.link.opening  # It may hear us although we cannot hear it.
        except DeviceError as error:
            return error
        outcome = self._write({name: self.outputs[name].safe_raw}, urgent=urgent)[name]
        return outcome if isinstance(outcome, DeviceError) else self._unless_safe(name, outcome)

    def confirm(self, name: str) -> DeviceError | None:
        """Read back a safe value that the device has just acknowledged."""
        outcome = self.driver.read((name,))[name]
        if isinstance(outcome, NoReadBackError) and self.driver.acknowledges_value(name):
            return None
        return outcome if isinstance(outcome, DeviceError) else self._unless_safe(name, outcome)

    def _unless_safe(self, name: str, raw: float) -> DeviceError | None:
        actuator = self._actuators[name]
        if math.isclose(raw, self.outputs[name].safe_raw, rel_tol=1e-12):
            return None
        holds = f"{actuator.to_value(raw):g} {actuator.unit}".strip()
        return DeviceError(f"it holds {holds}, not its safe value of {actuator.safe:g}")

    def _greet_patiently(self) -> None:
        """Opening the port may or may not have restarted the board, so ask until it answers."""
        attempts_left = _GREETINGS
        while True:
            started = self._clock.now()
            attempts_left -= started >= self.link.opened_at + self.boot_time
            try:
                self.driver.greet()
            except (NoAnswerError, WrongDeviceError):
                if not attempts_left:
                    raise
                self._clock.sleep_until(started + 0.02)
            else:
                self._greeted_in = self.link.opening
                return

    def _set_up(self) -> None:
        if not self._read_only:
            self.driver.set_up()
        self._may_have_restarted = False

    def _resume(self) -> DeviceError | None:
        """One attempt to be fit for service. None if the device is."""
        link = self.link
        try:
            link.open()
            if self._serving_in != link.opening:
                self.driver.greet()
                self._greeted_in = link.opening
                self._set_up()
                self._start_from_safe()
                self._serving_in = link.opening
            elif self._may_have_restarted:
                self._set_up()
        except DeviceError as error:
            return error
        return None

    def _start_from_safe(self) -> None:
        if not self._read_only:
            safe = {name: output.safe_raw for name, output in self.outputs.items()}
            for outcome in self._write(safe).values():
                if isinstance(outcome, NoAnswerError | PortError):
                    raise outcome

    def _read(self, names: tuple[str, ...]) -> Outcomes:
        if not names:
            return {}
        if failure := self._resume():
            return dict.fromkeys(names, failure)
        outcomes = self.driver.read(names)
        self._watch(outcomes)
        return outcomes

    def _write(self, raws: Mapping[str, float], *, urgent: bool = False) -> Outcomes:
        outcomes = self.driver.write(raws, urgent=urgent)
        self._watch(outcomes)
        now = self._clock.now()
        for name, raw in outcomes.items():
            self.outputs[name].record(None if isinstance(raw, DeviceError) else raw, now)
        return outcomes

    def _watch(self, outcomes: Outcomes) -> None:
        """A silence may have been a restart, which loses settings and outputs."""
        for outcome in outcomes.values():
            if not isinstance(outcome, NoAnswerError):
                return
        if outcomes:
            self._may_have_restarted = True
            for output in self.outputs.values():
                output.record(None, 0.0)

    def _beat(self, names: list[str], now: float) -> dict[str, str | None]:
        heartbeat = self.device.heartbeat
        if heartbeat is None or now < self._next_beat:
            return {}
        try:
            self.driver.beat()
        except DeviceError as error:
            return dict.fromkeys(names, f"the heartbeat failed: {error.message}")
        self._next_beat = now + heartbeat.timeout / 4
        return {}
