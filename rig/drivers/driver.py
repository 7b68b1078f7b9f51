"""What a protocol must provide. A driver deals in raw numbers; it neither scales nor retries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from rig.drivers.failures import NoAnswerError, PortError
from rig.errors import DeviceError

Outcomes = dict[str, float | DeviceError]
Group = TypeVar("Group")


class Driver(ABC):
    # Whether `greet` proves which device this is, and so must come before even a safe value.
    checks_identity = False

    @abstractmethod
    def greet(self) -> None:
        """Make one harmless attempt to get an answer. Raises `DeviceError`."""

    @abstractmethod
    def set_up(self) -> None:
        """Write the device's settings. Raises `DeviceError`."""

    @abstractmethod
    def read(self, names: tuple[str, ...]) -> Outcomes:
        """Each channel's raw number, or why there is none."""

    @abstractmethod
    def write(self, raws: Mapping[str, float], *, urgent: bool = False) -> Outcomes:
        """What each output now holds. An urgent write goes out even if it cannot be confirmed."""

    @abstractmethod
    def beat(self) -> None:
        """Send the heartbeat. Raises `DeviceError`."""

    @abstractmethod
    def wire_time(self) -> float:
        """Seconds on a serial wire to read and write everything once, if replies came at once."""

    def acknowledges_value(self, name: str) -> bool:
        """Whether the answer to a write reports what the device stored, as a read-back would."""
        return False


def each_group(
    groups: list[tuple[list[str], Group]], exchange: Callable[[Group], Iterable[float]]
) -> Outcomes:
    """One exchange for each group of channels, until two in a row get no answer.

    Groups that were passed over move to the front of `groups`, so that none can starve another.
    """
    outcomes: Outcomes = {}
    silences = 0
    for done, (names, group) in enumerate(groups, start=1):
        try:
            outcomes.update(zip(names, exchange(group), strict=True))
            silences = 0
        except DeviceError as error:
            outcomes.update(dict.fromkeys(names, error))
            silences = silences + 1 if isinstance(error, NoAnswerError) else 0
            if silences == 2 or isinstance(error, PortError):
                outcomes.update((name, error) for names, _ in groups[done:] for name in names)
                groups[:] = groups[done:] + groups[:done]
                break
    return outcomes
