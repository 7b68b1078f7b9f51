"""What a plant is made of."""

from dataclasses import dataclass

from rig.errors import InputError
from rig.plants.expression import Node


class PlantError(InputError):
    """A mistake in a plant. `at` leads to the key or the equation that is wrong."""

    def __init__(self, message: str, hint: str = "", at: tuple[str | int, ...] = ()) -> None:
        super().__init__(message, hint)
        self.at = at


@dataclass(frozen=True)
class Variable:
    """A state, input, parameter or output. A bound is a number, or a parameter's name."""

    unit: str = ""
    default: float = 0.0
    description: str = ""
    low: float | str = float("-inf")
    high: float | str = float("inf")
    delay: Node | None = None
    delay_text: str = ""
    disturbance: bool = False
    # From `unit` to SI, in which the equations are worked out.
    factor: float = 1.0


@dataclass(frozen=True)
class Equation:
    """`capacity * name' = right` for a state, and `name = right`, with no capacity, otherwise."""

    text: str
    name: str
    right: Node
    capacity: Node | None = None

    @property
    def solved(self) -> Node:
        return self.right if self.capacity is None else Node("/", (self.right, self.capacity))
