"""What a step can put on an actuator or a setpoint, besides a constant."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rig.config.fields import (
    Difference,
    Duration,
    Integer,
    Mistake,
    Seconds,
    Section,
    Value,
    one_of,
)


class Shape(Section):
    @property
    def length(self) -> float | None:
        """When the shape is over, for one that has an end of its own."""
        return None


class Change(Shape):
    start: Value = Field(alias="from", description="The value before.")
    to: Value = Field(description="The value that it goes to.")
    at: Seconds = Field(0.0, description="When the change begins, from the start of the step.")


class Jump(Change):
    """One value, then another."""


class Pulse(Change):
    """Another value for a while, and back."""

    width: Duration = Field(description="How long the pulse lasts.")


class Ramp(Change):
    """A straight line from one value to another, which then stays."""

    over: Duration = Field(description="How long the ramp takes.")

    @property
    def length(self) -> float:
        return self.at + self.over


class Swing(Shape):
    mean: Value = Field(description="The middle value.")
    amplitude: Difference = Field(description="How far it goes to either side.")


class Cycle(Swing):
    """A sine or a square wave. Both go up first."""

    period: Duration = Field(description="The length of one cycle.")


class Chirp(Swing):
    """A sine whose frequency sweeps logarithmically, and which then rests at its mean."""

    from_period: Duration = Field(description="The period at the start.")
    to_period: Duration = Field(description="The period at the end.")
    over: Duration = Field(description="How long the sweep takes.")

    @property
    def length(self) -> float:
        return self.over


class Prbs(Swing):
    """A maximum-length pseudo-random binary sequence. It repeats after 2^order − 1 bits."""

    bit: Duration = Field(description="The shortest time between switches.")
    order: Integer = Field(7, ge=3, le=15, description="The length of the shift register.")

    @property
    def length(self) -> float:
        return self.bit * ((1 << self.order) - 1)


class Staircase(Shape):
    """One value after another. The last one stays."""

    values: tuple[Value, ...] = Field(min_length=1, description="The levels, in order.")
    each: Duration = Field(description="How long each level lasts.")

    @property
    def length(self) -> float:
        return self.each * len(self.values)


class Table(Shape):
    """Times and values from a file. Each value is held until the next, and the last one stays."""

    file: str = Field(description="A log in any form that `rig fit` reads, beside the rig file.")
    column: str | None = Field(None, description="The values' column, if there are several.")


class Waveform(Section):
    """A value that changes during a step. Give exactly one key."""

    step: Jump | None = Field(None, description="A step.")
    pulse: Pulse | None = Field(None, description="A pulse.")
    ramp: Ramp | None = Field(None, description="A ramp.")
    sine: Cycle | None = Field(None, description="A sine wave.")
    square: Cycle | None = Field(None, description="A square wave.")
    chirp: Chirp | None = Field(None, description="A frequency sweep.")
    prbs: Prbs | None = Field(None, description="A pseudo-random binary sequence.")
    staircase: Staircase | None = Field(None, description="A series of levels.")
    table: Table | None = Field(None, description="Values from a file.")

    @property
    def kind(self) -> str:
        return next(name for name, shape in self if shape is not None)

    @property
    def shape(self) -> Shape:
        shape: Shape = getattr(self, self.kind)
        return shape

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        if sum(shape is not None for _, shape in self) != 1:
            raise Mistake(
                "Expected a number or exactly one waveform.",
                f"Choose from: {', '.join(type(self).model_fields)}.",
            )
        return self


def _kind(data: Any) -> type[Section] | None:
    return Waveform if isinstance(data, dict) else None


Signal = Annotated[Value | Waveform, one_of(_kind)]
