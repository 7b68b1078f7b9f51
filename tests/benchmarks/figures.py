"""One line of the benchmark table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    work: str
    ours: str
    peer: str = ""
    ratio: float | None = None
    target: str = ""
    met: bool | None = None  # None for a figure that is only reported
