"""Opens a log as text, a workbook or a MATLAB file, by what it holds rather than by its name."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from rig.arrays import Array
from rig.errors import InputError, suggest
from rig.records.tables.assembly import assemble, is_period
from rig.records.tables.splitting import parse_text
from rig.records.tables.table import LARGEST_FILE, Column, Table, check_size
from rig.text import decode, read_bytes

_DECIMALS = {None: "", "point": ".", ".": ".", "comma": ",", ",": ","}
_MOST_CELLS = 50_000_000


def read_table(path: Path, *, sheet: str | None = None, decimal: str | None = None) -> Table:
    """`sheet` is a name or a number from 1, and `decimal` is 'point' or 'comma'."""
    if decimal not in _DECIMALS:
        raise InputError(f"'{decimal}' is not a decimal mark.", "Give 'point' or 'comma'.")
    content = read_bytes(path, LARGEST_FILE)
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _read_workbook(content, sheet, _DECIMALS[decimal])
        if content.startswith(b"MATLAB ") or (path.suffix == ".mat" and b"\0" in content[:20]):
            return _read_matlab(content)
        head = decode(content[:4000])[0]
        if len(re.findall(r"[\0-\x08\x0e-\x19]", head.rstrip("\0") or head)) > len(head) / 20:
            raise InputError(
                "It is not text, a workbook or a MATLAB file.", "Unpack it, or export it as CSV."
            )
        text, encoding = decode(content)
        del content
        table = parse_text(text, _DECIMALS[decimal])
        return replace(table, notes=(f"Text in {encoding}.", *table.notes))
    except InputError as error:
        raise InputError(f"{path} cannot be read. {error.message}", error.hint) from error


def _read_workbook(content: bytes, sheet: str | None, decimal: str) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked_size(zipfile.ZipFile(io.BytesIO(content)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_sheet_name(book.sheet_names, sheet)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"It is damaged, locked or not a workbook ({error}).", "Save it again as .xlsx or CSV."
        ) from error
    tables, problems = {}, []
    for name, cells in sheets.items():
        try:
            tables[name] = _read_sheet(cells, decimal)
        except InputError as error:
            problems.append((cells.height, error))
    # Sheets of notes and results hold a few numbers too.
    sizes = {
        name: sum(np.isfinite(column.values).sum() for column in table.columns)
        for name, table in tables.items()
    }
    likely = [name for name in tables if sizes[name] >= min(max(sizes.values()), 60)]
    likely = [name for name in likely if name != "events" or "samples" not in likely]
    if len(likely) > 1:
        raise InputError(
            f"Several sheets hold data: {', '.join(likely)}.", "Choose one with --sheet NAME."
        )
    tallest = max(problems, key=lambda problem: problem[0], default=None)
    if tallest and (not likely or tallest[0] > 10 * len(tables[likely[0]].lines)):
        raise tallest[1]
    table = tables[likely[0]]
    return replace(table, notes=(f"Sheet '{likely[0]}'.", *table.notes))


def _check_unpacked_size(archive: zipfile.ZipFile) -> None:
    """A small file can unpack to a vast one, and one stray cell can make a sheet vast."""
    cells = 0
    for member in archive.infolist():
        if "worksheets/" in member.filename and member.filename.endswith(".xml"):
            with archive.open(member) as file:
                extent = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', file.read(4000))
            if extent:
                width = sum((letter - 64) * 26**at for at, letter in enumerate(extent[1][::-1]))
                cells = max(cells, width * int(extent[2]))
    if cells > _MOST_CELLS or sum(member.file_size for member in archive.infolist()) > LARGEST_FILE:
        raise InputError(
            f"It is past the limit of {_MOST_CELLS:,} cells or {LARGEST_FILE / 1e9:g} GB unpacked.",
            "Delete stray cells far from the data, or save the sheet as CSV.",
        )


def _sheet_name(names: list[str], sheet: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, start=1)}
    known = numbered | {name.casefold(): name for name in names}
    if sheet.casefold() not in known:
        raise InputError(f"It has no sheet '{sheet}'.", suggest(sheet, names))
    return known[sheet.casefold()]


def _read_sheet(sheet: Any, decimal: str) -> Table:
    rows = ([_as_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False))
    margin = sheet.start[1] if sheet.start else 0
    if sheet.width == 1:
        # Whole lines pasted into one column.
        return parse_text("\n".join(row[margin] for row in rows), decimal)
    return assemble(((at, row[margin:]) for at, row in enumerate(rows, 1) if any(row)), decimal)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # With an exponent, no number can be mistaken for one with a thousands separator.
        return f"{cell:.16e}"
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell).replace("\n", " ")


def _read_matlab(content: bytes) -> Table:
    from scipy.io import loadmat

    try:
        loaded = loadmat(io.BytesIO(content), simplify_cells=True)  # type: ignore[arg-type]
        variables = dict(_arrays(loaded))
    except Exception as error:  # SciPy lets many kinds through for a damaged file.
        raise InputError(
            "It is damaged, or in MATLAB's format 7.3.", "Save it with save(name, '-v7')."
        ) from error
    rows = max((max(array.shape, default=0) for array in variables.values()), default=0)
    if rows < 2:
        raise InputError(
            "It holds no vectors or matrices of numbers.",
            "Save plain arrays: tables and timeseries cannot be read outside MATLAB.",
        )
    stated = loaded["units"] if isinstance(loaded.get("units"), dict) else {}
    units = {name: unit for name, unit in stated.items() if isinstance(unit, str)}
    columns, skipped, period = [], [], None
    for name, array in variables.items():
        if array.shape == (rows,):
            columns.append(Column(name, units.get(name, ""), array))
        elif array.ndim == 2 and rows in array.shape:
            matrix = array.T if len(array) == rows else array
            columns += [Column(f"{name}{at}", "", row) for at, row in enumerate(matrix, start=1)]
        elif array.size > 1:
            skipped.append(name)
        elif is_period(name.rpartition(".")[2]) and array.size and array.item() > 0:
            period = array.item()
    check_size(rows, len(columns))
    notes = [f"MATLAB arrays of {rows} rows."]
    notes += [f"Passed over {', '.join(skipped)}, of other lengths."] if skipped else []
    return Table(tuple(columns), np.arange(1, rows + 1), tuple(notes), (), period)


def _arrays(variables: dict[str, Any], within: str = "") -> Iterator[tuple[str, Array]]:
    """The numeric variables, and those inside structures as `structure.field`."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{within}{name}.")
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield from _arrays({f"{name}{at}": item for at, item in enumerate(value, 1)}, within)
        elif not name.startswith("__") and np.asarray(value).dtype.kind in "biuf":
            array = np.asarray(value, dtype=float)
            yield within + name, np.where(np.isfinite(array), array, math.nan)
