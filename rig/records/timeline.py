"""Which column of a table is the time, and what it says in seconds."""

import numpy as np

from rig.arrays import Array
from rig.errors import InputError
from rig.records.tables.names import SECONDS, means_time, seconds_per_unit
from rig.records.tables.table import Column, Table, require_column
from rig.units import seconds

_DAY = 86400.0
# The clocks that come round: a day, half a day, an hour, and a microcontroller's counters.
_TURNS = (_DAY, _DAY / 2, 3600.0, 2**32 / 1e3, 2**32 / 1e6, 2**16 / 1e3)
# Counts since an epoch, known by their size: Unix time, and spreadsheets' and MATLAB's days.
_EPOCHS = ((1e18, 3e18, 1e-9), (1e15, 3e15, 1e-6), (1e12, 3e12, 1e-3))
_DAY_COUNTS = ((36_000, 60_000), (730_000, 760_000))


def read_times(
    table: Table,
    time: str | int | None,
    period: str | float | None,
    unit: str | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[Array, list[Column]]:
    """Each row's time in seconds, NaN if it has none, and the columns that only tell the time."""
    if time is not None and period is not None:
        raise InputError("--time and --period were both given.", "Give one of them.")
    if unit is not None and unit.lower() not in SECONDS:
        raise InputError(f"'{unit}' is not a unit of time.", "Give us, ms, s, min, h or d.")
    clocks = [column for column in table.columns if _tells_time(column)]
    column = require_column(table.columns, time) if time is not None else None
    if column is None and period is None:
        column = max(clocks, key=_trust, default=None)
        if column is None and table.period is None:
            column = _unnamed_time(table, warnings)
    if column is None:
        step = seconds(period) if period is not None else table.period
        if step is None or not 1e-9 <= step <= 1e9:
            raise InputError(f"The period is {step} s.", "Give the time between rows, such as 0.5.")
        notes.append(f"A row every {step:g} s{'' if period else ', as the file states'}.")
        return np.arange(len(table.lines), dtype=np.float64) * step, clocks

    factor = SECONDS[unit.lower()] if unit else None
    values, described = _in_seconds(column, table, factor, warnings)
    notes.append(f"Time from '{column.name}', {described}.")
    return _unwrapped(values), [column, *clocks]


def _steps(values: Array) -> Array:
    steps = np.diff(values[np.isfinite(values)])
    return np.asarray(steps[steps != 0])


def _tells_time(column: Column) -> bool:
    if column.kind != "number":
        return True
    steps = _steps(column.values)
    if not len(steps):
        return False
    timed = seconds_per_unit("", column.unit) is not None
    if column.name == "T" and not timed:
        return bool(np.ptp(steps) < 0.2 * steps.min())  # More often, it is a temperature.
    steady = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.8
    if column.unit and not timed and not column.unit.isalpha():
        return False
    if means_time(column.name):
        return bool(steady or column.name.lower() == "time")
    return bool(timed and steady and len(steps) > len(column.values) / 2)


def _trust(column: Column) -> tuple[bool, int]:
    """A device's own count, in a stated unit, is steadier than the clock of the computer."""
    moves = len(_steps(column.values)) > 0
    if column.kind == "number":
        return moves, 4 if seconds_per_unit(column.name, column.unit) else 2
    return moves, {"stamp": 3, "clock": 3, "pair": 1, "date": 0}[column.kind]


def _unnamed_time(table: Table, warnings: list[str]) -> Column:
    first = table.columns[0]
    steps = _steps(first.values)
    numbered = [f"{first.name[:-1]}{number}" for number in range(1, len(table.columns) + 1)]
    if len(steps) and len(numbered) > 1 and numbered == [each.name for each in table.columns]:
        even = np.mean(np.abs(steps - np.median(steps)) < 0.3 * np.median(steps)) > 0.8
        if even and len(steps) > 0.8 * len(first.values):
            warnings.append("Took the first column for the time. If it is not, give --period.")
            return first
    raise InputError(
        "No column is plainly the time.",
        "Name it with --time, or give the time between rows with --period.",
    )


def _in_seconds(
    column: Column, table: Table, factor: float | None, warnings: list[str]
) -> tuple[Array, str]:
    values, steps = column.values, np.abs(_steps(column.values))
    if not len(steps):
        if np.isfinite(values).sum() == 1:
            return values, "in a single row"
        raise InputError(
            f"The time in column '{column.name}' never advances.",
            "Name another with --time, or give the time between rows with --period.",
        )
    if column.kind == "pair":
        fine = np.nanmax(values) >= 24 * 60 or np.nanmax(values % 1) > 0
        stated = {"mm:ss": 1.0, "hh:mm": 60.0}.get(column.unit.lower())
        factor = factor or stated or (1.0 if fine else None)
        if factor not in (1.0, 60.0):
            raise InputError(
                f"Column '{column.name}' could be hours and minutes, or minutes and seconds.",
                "Give the unit of its last part: --time-unit min or --time-unit s.",
            )
        if factor == 1.0:
            return values, "as minutes and seconds"
        values = values * 60
    if column.kind != "number":
        dates = [other for other in table.columns if other.kind == "date"]
        if (
            column.kind in ("clock", "pair")
            and len(dates) == 1
            and np.isfinite(dates[0].values).all()
        ):
            return values + dates[0].values, f"with the date in '{dates[0].name}'"
        return values, "as a clock"

    size, step = float(np.nanmedian(values)), float(np.median(steps))
    factor = factor or seconds_per_unit(column.name, column.unit)
    factor = factor or next((each for low, high, each in _EPOCHS if low < size < high), None)
    if factor is None and step < 0.005 and any(low < size < high for low, high in _DAY_COUNTS):
        factor = _DAY
    if factor is None and column.unit:
        raise InputError(
            f"The time in column '{column.name}' is in '{column.unit}', which is no unit of time.",
            "Give its unit with --time-unit, or another column with --time.",
        )
    if factor is None and (step >= 100 or step < 1e-3):
        warnings.append(
            f"'{column.name}' has no unit, and was read as seconds: a row every {step:g} s. "
            f"If it is in {'milliseconds' if step > 1 else 'days'}, "
            f"give --time-unit {'ms' if step > 1 else 'd'}."
        )
    name = next(word for word, each in SECONDS.items() if each == (factor or 1.0))
    return values * (factor or 1.0), f"in {name}" if factor else "taken to be in s"


def _unwrapped(values: Array) -> Array:
    """Carries a clock on past midnight, in whichever direction the rows run."""
    read = np.isfinite(values)
    steps = np.diff(values[read])
    if not steps.any():
        return values
    usual = float(np.median(steps[steps != 0]))
    onward, added = steps * np.sign(usual), np.zeros_like(steps)
    for turn in _TURNS:
        slack = max(3 * abs(usual), 600 if turn == _DAY else 0)
        added[(onward < -turn / 2) & (onward + turn >= 0) & (onward + turn <= slack)] = turn
    values = values.copy()
    values[read] += np.sign(usual) * np.r_[0, np.cumsum(added)]
    return values
