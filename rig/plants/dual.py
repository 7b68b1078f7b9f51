"""Numbers that carry their own exact gradient through the equations (forward differentiation)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

# Terms that balance at a steady state must give 0 and not rounding noise, or a transfer function
# would keep a pole that is not there.
_CANCELLED = 1e-11


class Dual:
    __slots__ = ("gradient", "value")
    __array_ufunc__ = None

    def __init__(self, value: Any, gradient: Any = 0.0) -> None:
        self.value = np.float64(value)
        self.gradient = gradient

    def chain(self, value: Any, slope: Any) -> "Dual":
        if math.isfinite(slope):
            return Dual(value, slope * self.gradient)
        return Dual(value, np.where(self.gradient == 0, 0.0, slope * self.gradient))

    def __add__(self, other: "Dual | float") -> "Dual":
        other = lift(other)
        return Dual(_sum(self.value, other.value), _sum(self.gradient, other.gradient))

    def __mul__(self, other: "Dual | float") -> "Dual":
        if not isinstance(other, Dual):
            return self.chain(self.value * other, other)
        gradient = _sum(self.gradient * other.value, other.gradient * self.value)
        return Dual(self.value * other.value, gradient)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.gradient)

    def __sub__(self, other: "Dual | float") -> "Dual":
        return self + -other

    def __rsub__(self, other: float) -> "Dual":
        return -self + other

    def __truediv__(self, other: "Dual | float") -> "Dual":
        return self * (1.0 / other)

    def __rtruediv__(self, other: float) -> "Dual":
        return self.chain(other / self.value, -other / self.value**2)

    def __abs__(self) -> "Dual":
        return self.chain(abs(self.value), np.sign(self.value))

    def __lt__(self, other: "Dual | float") -> bool:
        return bool(self.value < lift(other).value)

    def __gt__(self, other: "Dual | float") -> bool:
        return bool(self.value > lift(other).value)

    def __le__(self, other: "Dual | float") -> bool:
        return not self > other

    def __ge__(self, other: "Dual | float") -> bool:
        return not self < other


def lift(number: Dual | float) -> Dual:
    return number if isinstance(number, Dual) else Dual(number)


def _sum(left: Any, right: Any) -> Any:
    total = left + right
    return total * (abs(total) > _CANCELLED * abs(left))


def _function(value: Callable[[Any], Any], slope: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: x.chain(value(x.value), slope(x.value)) if isinstance(x, Dual) else value(x)


def _power(base: Dual | float, exponent: Dual | float) -> Dual:
    if isinstance(exponent, Dual):
        return lift(FUNCTIONS["exp"](exponent * FUNCTIONS["log"](base)))
    base = lift(base)
    slope = exponent * base.value ** (exponent - 1) if exponent else 0.0
    return base.chain(base.value**exponent, slope)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": _function(np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "exp": _function(np.exp, np.exp),
    "log": _function(np.log, lambda x: 1 / x),
    "sin": _function(np.sin, np.cos),
    "cos": _function(np.cos, lambda x: -np.sin(x)),
    "tanh": _function(np.tanh, lambda x: 1 - np.tanh(x) ** 2),
    "sign": _function(np.sign, lambda _: 0.0),
    "power": _power,
    "abs": abs,
    "min": min,
    "max": max,
}
