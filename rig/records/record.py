"""One way in for every record: a run folder or someone else's log, as arrays on a rising time."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rig.arrays import Array
from rig.errors import InputError
from rig.records.dropouts import find_dropouts
from rig.records.ordering import rows_in_order, without_repeats
from rig.records.run_folder import Run, load_run
from rig.records.run_writer import INFO, SAMPLES
from rig.records.tables import Column, Table, read_table
from rig.records.tables.table import Lines, describe_lines, find_column, left_out, require_column
from rig.records.timeline import read_times

Signal = Column


@dataclass(frozen=True)
class Reading:
    """What a log may leave open. Columns are names, or numbers from 1."""

    time: str | int | None = None
    period: str | float | None = None
    segment: int | None = None
    time_unit: str | None = None
    sheet: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """Chosen columns, ready to fit. Inputs have no gaps; outputs are NaN at theirs."""

    time: Array
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Record:
    """A whole log. `notes` say how it was read, and `warnings` what was left out."""

    source: Path
    time: Array
    columns: tuple[Signal, ...]  # all of them, as the file numbers them
    signals: tuple[Signal, ...]  # those that hold numbers and do not tell the time
    lines: Lines
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    run: Run | None = None

    def find(self, key: str | int) -> Signal | None:
        return find_column(self.columns, key)

    def column(self, key: str | int | Signal) -> Signal:
        found = key if isinstance(key, Signal) else require_column(self.columns, key)
        if np.isnan(found.values).all():
            raise InputError(f"Column '{found.name}' holds no numbers.", "Choose another column.")
        if found not in self.signals:
            raise InputError(f"Column '{found.name}' is the time.", "Choose another column.")
        return found

    def series(
        self, inputs: Sequence[str | int | Signal], outputs: Sequence[str | int | Signal]
    ) -> Series:
        chosen = [self.column(key) for key in (*inputs, *outputs)]
        if twice := next((each for each in chosen if chosen.count(each) > 1), None):
            raise InputError(f"Column '{twice.name}' is given twice.", "Give each column once.")
        driven, measured = chosen[: len(inputs)], chosen[len(inputs) :]
        first = max((int(np.isfinite(each.values).argmax()) for each in driven), default=0)
        time, lines = self.time[first:], self.lines[first:]
        warnings = [*self.warnings, *left_out(self.lines[:first], "before the input's first value")]
        held = []
        for each in driven:
            known = np.isfinite(each.values)
            if not known[first:].all():
                where = describe_lines(lines[~known[first:]])
                warnings.append(f"'{each.name}' has no value at {where}, and keeps its last one.")
            latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))
            held.append(replace(each, values=each.values[latest[first:]]))
        cleaned = []
        for each in measured:
            values = each.values[first:]
            dropouts = find_dropouts(values, [signal.values for signal in held])
            shown = ", ".join(f"{value:g}" for value in np.unique(values[dropouts])[:4])
            warnings += left_out(lines[np.isnan(values)], f"with no reading of '{each.name}'")
            warnings += left_out(lines[dropouts], f"in which '{each.name}' leaps away (to {shown})")
            cleaned.append(replace(each, values=np.where(dropouts, np.nan, values)))
        return Series(time, tuple(held), tuple(cleaned), self.notes, tuple(warnings))


def read_record(source: str | os.PathLike[str], reading: Reading | None = None) -> Record:
    """Read a run folder or a log. A log's time is counted from its first row."""
    reading, path = reading or Reading(), Path(source)
    run = None
    if path.is_dir() or (path.name == SAMPLES and path.with_name(INFO).exists()):
        folder = path if path.is_dir() else path.parent
        run = source if isinstance(source, Run) else load_run(folder)
    table = (
        _run_table(run) if run else read_table(path, sheet=reading.sheet, decimal=reading.decimal)
    )
    notes, warnings = list(table.notes), list(table.warnings)
    time, clocks = read_times(
        table, reading.time, reading.period, reading.time_unit, notes, warnings
    )
    # A run's channels may be called anything, and none of them is a clock.
    clocks = clocks[:1] if run else clocks
    rows = rows_in_order(time, table.lines, reading.segment, notes, warnings)
    in_order = [column.values[rows] for column in table.columns]
    time, values, lines = without_repeats(time[rows], in_order, table.lines[rows], notes)
    columns = [replace(each, values=new) for each, new in zip(table.columns, values, strict=True)]
    signals = [
        new
        for old, new in zip(table.columns, columns, strict=True)
        if old not in clocks and not np.isnan(new.values).all()
    ]
    warnings += _breaks(time, lines)
    time = time if run else time - time[0]
    return Record(
        path, time, tuple(columns), tuple(signals), lines, tuple(notes), tuple(warnings), run
    )


def _run_table(run: Run) -> Table:
    if len(run.time) < 2:
        raise InputError(
            f"The run in {run.folder} has {len(run.time)} rows.", "Its events.jsonl may say why."
        )
    columns = [Column(name, run.units[name], values) for name, values in run.columns.items()]
    ended = () if run.status == "completed" else (f"The run's status is '{run.status}'.",)
    lines = np.arange(len(run.time)) + 2
    return Table(
        (Column("time", "s", run.time), *columns),
        lines,
        ("A run folder.",),
        (*run.warnings, *ended),
    )


def _breaks(time: Array, lines: Lines) -> list[str]:
    spans = np.diff(time)
    if len(spans) < 3:
        return []
    beside = np.maximum(np.r_[spans[1:], 0], np.r_[0, spans[:-1]])
    found = np.flatnonzero(spans > 10 * np.maximum(beside, np.median(spans)))
    if not len(found):
        return []
    where = describe_lines(lines[found + 1])
    return [f"The log breaks off for up to {spans[found].max():g} s, before {where}."]
