"""The `limits` section: what ends a run, and what holds an actuator off."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rig.config.fields import (
    Difference,
    Duration,
    Mistake,
    Rate,
    Seconds,
    Section,
    Value,
    name_of,
    one_of,
)

ActuatorName = Annotated[str, name_of("actuator")]


class SensorLimit(Section):
    unit_from = "signal"

    signal: Annotated[str, name_of("sensor")] = Field(description="The sensor that is watched.")


class RangeLimit(SensorLimit):
    """Trips when a sensor leaves a range. With `hold` it is an interlock instead."""

    above: Value | None = Field(None, description="Acts when the reading is above this.")
    below: Value | None = Field(None, description="Acts when the reading is below this.")
    hold: ActuatorName | None = Field(
        None, description="Keep this actuator at its safe value meanwhile, and do not trip."
    )
    margin: Difference = Field(
        0.0, ge=0, description="How far back inside the reading must be to release a `hold`."
    )

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.above is None and self.below is None:
            raise Mistake(
                "This limit has no condition.",
                "Add 'above', 'below', 'rate', 'while_off' or 'responds_to'.",
            )
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise Mistake(
                "Every reading would break this limit.",
                "'above' is the upper bound and 'below' the lower one: swap them.",
                ("below",),
            )
        return self

    def breach(self, value: float, margin: float = 0.0) -> str | None:
        """Such as 'above 36', or None for a value inside the range."""
        if self.above is not None and value > self.above - margin:
            return f"above {self.above:g}"
        if self.below is not None and value < self.below + margin:
            return f"below {self.below:g}"
        return None


class RateLimit(SensorLimit):
    """Trips when a sensor changes too fast, in either direction."""

    rate: Rate = Field(gt=0, description="The fastest change allowed, such as 2 cm/min.")
    over: Duration = Field(2.0, description="The rate is averaged over this time, against noise.")


class RiseWhileOff(SensorLimit):
    """Trips when a sensor rises although its actuator is off, as behind a welded relay."""

    while_off: ActuatorName = Field(description="The actuator; off means at its safe value.")
    rises: Difference = Field(gt=0, description="The rise above the lowest reading since `after`.")
    after: Seconds = Field(60.0, description="Time for stored heat or water to arrive.")


class NoResponse(SensorLimit):
    """Trips when full power does not move a sensor, as when a probe has fallen out."""

    responds_to: ActuatorName = Field(description="The actuator; full means 95 % of its range.")
    by: Difference = Field(description="The least change expected. Negative for a fall.")
    within: Duration = Field(description="The time that each such change may take.")

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        if self.by == 0:
            raise Mistake("No change is expected.", "Give one well above the noise.", ("by",))
        return self


class LongestRun(Section):
    """Trips when a run has gone on for too long."""

    longest_run: Duration = Field(description="The longest that any run may last.")


def _kind(data: Any) -> type[Section]:
    for section in (LongestRun, NoResponse, RiseWhileOff, RateLimit):
        if isinstance(data, dict) and (section.model_fields.keys() - {"signal"}) & data.keys():
            if extra := data.keys() & {"above", "below"}:
                raise Mistake(
                    "This limit mixes two kinds of condition.",
                    "Give each its own line in the list.",
                    (min(extra),),
                )
            return section
    return RangeLimit


Limit = Annotated[RangeLimit | RateLimit | RiseWhileOff | NoResponse | LongestRun, one_of(_kind)]
