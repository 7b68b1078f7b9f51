"""A run as a workbook, a MATLAB file, or CSV for a spreadsheet in any locale."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from string import ascii_uppercase
from typing import Any, BinaryIO

import numpy as np

from rig.errors import InputError, suggest
from rig.records.run_folder import Run, load_run
from rig.text import inert

FORMATS = ("xlsx", "mat", "csv")
_SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_000
_MATLAB_WORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor "
    "persistent return spmd switch try while"
)


def export(
    run: str | os.PathLike[str],
    to: str,
    out: str | os.PathLike[str] | None = None,
    *,
    decimal_comma: bool = False,
) -> Path:
    """Write a run as 'xlsx', 'mat' or 'csv', by default into its folder. Never replaces a file."""
    if to not in FORMATS:
        raise InputError(f"A run cannot be exported as '{to}'.", suggest(to, FORMATS))
    if decimal_comma and to != "csv":
        raise InputError(
            "--decimal-comma is for CSV only.", "Other formats hold numbers, with no decimal mark."
        )
    run = run if isinstance(run, Run) else load_run(run)
    path = Path(run.folder if out is None else out)
    if path.is_dir():
        path /= f"{run.folder.resolve().name}{'-comma' * decimal_comma}.{to}"
    if path.exists():
        raise InputError(f"{path} already exists.", "Delete it, or name another file with --out.")
    if to == "xlsx" and max(len(run.time), len(run.events)) > _SHEET_ROWS:
        raise InputError(
            f"The run has more than the {_SHEET_ROWS:,} rows that a sheet can hold.",
            "Use --to csv or --to mat.",
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        try:
            if to == "csv":
                _write_csv(run, file, decimal_comma)
            else:
                (_write_workbook if to == "xlsx" else _write_matlab)(run, file)
            file.flush()
        except BaseException:
            # Half a file would pass for a shorter run.
            with suppress(OSError):
                file.close()
            path.unlink()
            raise
    return path


def _headings(run: Run) -> list[str]:
    return ["time [s]", *(f"{name} [{unit or '-'}]" for name, unit in run.units.items())]


def _rows(run: Run) -> Iterator[list[float]]:
    columns = [run.time, *run.columns.values()]
    for start in range(0, len(run.time), 10_000):
        yield from np.column_stack([each[start : start + 10_000] for each in columns]).tolist()


def _write_csv(run: Run, file: BinaryIO, decimal_comma: bool) -> None:
    # The byte-order mark tells a spreadsheet that the file is UTF-8.
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    writer = csv.writer(text, delimiter=";" if decimal_comma else ",")
    writer.writerow(map(inert, _headings(run)))
    mark = "," if decimal_comma else "."
    writer.writerows(
        ["" if math.isnan(value) else f"{value:.15g}".replace(".", mark) for value in row]
        for row in _rows(run)
    )
    text.detach()


def _write_workbook(run: Run, file: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)

    def cells(sheet: Any, values: Iterable[object]) -> Iterator[object]:
        for value in values:
            if not isinstance(value, str):
                yield value
                continue
            text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)
            # A long text runs on into the next cells, and one that begins with = is no formula.
            for start in range(0, len(text) or 1, _CELL_CHARACTERS):
                cell = WriteOnlyCell(sheet, text[start : start + _CELL_CHARACTERS])
                cell.data_type = "s"
                yield cell

    def add_sheet(name: str, headings: list[str]) -> Any:
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for letter, heading in zip(ascii_uppercase, headings, strict=False):
            sheet.column_dimensions[letter].width = max(len(heading) + 2, 12)
        sheet.append(list(cells(sheet, headings)))
        return sheet

    samples = add_sheet("samples", _headings(run))
    for row in _rows(run):
        samples.append([value if math.isfinite(value) else None for value in row])
    events = add_sheet("events", ["time [s]", "kind", "message"])
    for event in run.events:
        events.append(list(cells(events, (event["time"], event["kind"], event["message"]))))
    about = add_sheet("run", ["key", "value"])
    for key, value in run.info.items():
        text = value if isinstance(value, str) else json.dumps(value)
        about.append(list(cells(about, (key, text))))
    book.save(file)


def _write_matlab(run: Run, file: BinaryIO) -> None:
    from scipy.io import savemat

    events = [(event["time"], event["kind"], event["message"]) for event in run.events]
    units = {"time": "s"}
    variables: dict[str, Any] = {
        "time": run.time,
        "units": units,
        "events": np.array(events, dtype=[(key, object) for key in ("time", "kind", "message")]),
        "run_info": json.dumps(run.info),
    }
    for name, values in run.columns.items():
        legal = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:55]
        choices = (legal if number == 1 else f"{legal}_{number}" for number in count(1))
        taken = {*variables, *_MATLAB_WORDS.split()}
        legal = next(choice for choice in choices if choice not in taken)
        variables[legal], units[legal] = values, run.units[name]
    savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")  # type: ignore[arg-type]
