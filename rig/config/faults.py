"""The ways in which a virtual bench can misbehave."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from rig.config.fields import (
    Difference,
    Duration,
    Integer,
    Number,
    Seconds,
    Section,
    Value,
    by_key,
    name_of,
)


class ScheduledFault(Section):
    """When a fault starts, and how long it lasts."""

    at: Seconds = Field(0.0, description="When it starts, counted from the first request.")
    duration: Duration | None = Field(
        None, alias="for", description="How long it lasts. By default, until it is cleared."
    )


class LinkFault(ScheduledFault):
    """Something goes wrong with a device's replies."""

    kind: Literal[
        "silence",
        "late-reply",
        "bad-crc",
        "split-frame",
        "stray-bytes",
        "wrong-reply",
        "exception",
        "echo",
    ] = Field(description="The kind of fault.")
    device: Annotated[str, name_of("device")] | None = Field(
        None, description="The device. By default, all of them."
    )
    chance: Number = Field(1.0, gt=0, le=1, description="The share of replies that it hits.")
    delay: Duration | None = Field(
        None, description="How late a reply is (1.5 timeouts), or its second half (0.2 timeouts)."
    )
    code: Integer = Field(4, ge=1, le=255, description="The Modbus exception's code.")


class DeviceFault(ScheduledFault):
    """A device's cable is pulled, or it restarts, which takes 1 s unless `for` is given."""

    kind: Literal["unplug", "reboot"] = Field(description="The kind of fault.")
    device: Annotated[str, name_of("device")] | None = Field(
        None, description="The device. By default, all of them."
    )


class SensorFault(ScheduledFault):
    """A sensor freezes, loses its wire, or jumps: for one reading unless `for` is given."""

    unit_from = "sensor"

    kind: Literal["stuck-sensor", "cut-wire", "spike"] = Field(description="The kind of fault.")
    sensor: Annotated[str, name_of("sensor")] = Field(description="The sensor.")
    size: Difference | None = Field(
        None, description="A spike's height. By default, half of the reading."
    )


class ActuatorFault(ScheduledFault):
    """A pump, valve or relay ignores its module, which still reports what it was told."""

    unit_from = "actuator"

    kind: Literal["stuck-actuator"] = Field(description="The kind of fault.")
    actuator: Annotated[str, name_of("actuator")] = Field(description="The actuator.")
    value: Value | None = Field(None, description="Where it sticks. By default, where it is.")


class Leak(ScheduledFault):
    """One of the plant's states drains away."""

    kind: Literal["leak"] = Field(description="The kind of fault.")
    state: Annotated[str, name_of("state")] | None = Field(
        None, description="The state. By default, the plant's first."
    )
    tau: Duration = Field(600.0, description="The time in which the leak alone would take 63 %.")


AnyFault = LinkFault | DeviceFault | SensorFault | ActuatorFault | Leak
FAULT_SECTIONS: dict[str, type[AnyFault]] = {
    kind: section
    for section in get_args(AnyFault)
    for kind in get_args(section.model_fields["kind"].annotation)
}
Fault = Annotated[AnyFault, by_key("kind", FAULT_SECTIONS)]
