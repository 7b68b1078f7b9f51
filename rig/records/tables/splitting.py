"""From text to rows of cells: separators, quotes, a terminal's timestamps, and name:value pairs."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from rig.errors import InputError
from rig.records.tables.assembly import SAMPLE_ROWS, Numbered, assemble
from rig.records.tables.layout import Row, classify
from rig.records.tables.names import UNIT, means_time, split_heading
from rig.records.tables.numbers import SWITCHES
from rig.records.tables.table import Table, check_size

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LONGEST_LINE = 100_000
_LONGEST_SEARCHED = 2000
_STAMP = r"(?:[\d./-]{8,10}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_PREFIX = re.compile(rf"\s*(?:({_STAMP})\s*(?:->|>)|\[({_STAMP})\][,:]?)\s?(.*)")
# Between spaces, a date stays with its time of day, and a number or a name with its unit.
_SPACED = re.compile(
    r'"[^"]*"|(?:\d+[./-]\w+[./-]\d+ (?=\d+:))?\S+'
    r"(?: [AP]M\b| ?[\[(][^\])]{1,20}[\])]| °[CF]| %(?!\S))?"
)
_FOLDED_CELL = re.compile(r'"(?<![^,;\t\n]")[^"\n]{0,200}(?:\n[^"\n]{0,200}){1,4}"(?![^,;\t\n])')
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_LABELLED = re.compile(
    r"(?<!\w)([^\W\d][^:=,;\t|]{0,40}?)\s*[:=]\s*"
    rf"({_STAMP}|[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?(?: ?{UNIT}(?![\w/]|\s*[:=(]))?"
    rf"|(?i:nan|ovf|inf|{'|'.join(SWITCHES)})\b)"
)


def parse_text(text: str, decimal: str = "") -> Table:
    check_size(
        max(text.count("\n"), text.count("\r") // 2, 0 if "\n" in text else text.count("\r"))
    )
    lines = _lines(text)
    sample = list(islice(lines, SAMPLE_ROWS))
    lines = chain(sample, lines)
    later = [line for _, line in sample[len(sample) // 2 :][-150:]]
    stamped = 2 * sum(map(bool, map(_PREFIX.fullmatch, later))) > len(later)
    bodies = [_unstamped(line)[1] if stamped else line for line in later]

    if labels := _labels(bodies):
        table = assemble(_labelled_rows(lines, labels, stamped), decimal)
        return replace(table, notes=("Values labelled by name.", *table.notes[1:]))
    # A spreadsheet that opened the file with the wrong separator quotes each line as one cell.
    if all(re.fullmatch(r'"[^"]*[,;\t][^"]*[,;\t][^"]*"', body) for body in bodies):
        lines, bodies = (
            ((at, line.strip('"')) for at, line in lines),
            [b.strip('"') for b in bodies],
        )
    separator = _separator(bodies, sample[0][1] if sample else "")
    width = Counter(len(_split(body, separator)) for body in bodies or [""]).most_common(1)[0][0]
    table = assemble(
        _separated_rows(lines, separator, width, stamped),
        decimal,
        {";": ",", ",": "."}.get(separator, ""),
    )
    form = f"Separated by {_SEPARATORS[separator]}." if width > 1 else "One column."
    return replace(table, notes=(form, *table.notes))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers, whatever ends them."""
    number, start = 0, 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        piece = re.sub(r"\r\r?\n?", "\n", text[start:end]).replace("\ufeff", "").replace("\0", "")
        piece = _COLOUR.sub("", piece)
        if '"' in piece:
            piece = _FOLDED_CELL.sub(lambda cell: cell[0].replace("\n", " "), piece)
        for line in piece.rstrip("\x1a").removesuffix("\n").split("\n"):
            number += 1
            if len(line) > _LONGEST_LINE:
                raise InputError(
                    f"Line {number} is longer than the limit of {_LONGEST_LINE:,} characters.",
                    "Save the log with a line for each time.",
                )
            if line.strip(" \t,;"):
                yield number, line
        start = end


def _unstamped(line: str) -> tuple[str, str]:
    match = _PREFIX.fullmatch(line)
    return (match[1] or match[2], match[3]) if match else ("", line)


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        return [cell.strip('"') for cell in _SPACED.findall(line)] or [""]
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _separator(lines: Sequence[str], top: str) -> str:
    """The one that puts the most digits into cells that can be read."""

    def merit(separator: str) -> tuple[int, bool]:
        rows = [_split(line, separator) for line in lines[-40:]]
        cells = [cell for row in rows for cell in row[:50] if classify(cell) != "word"]
        return sum(map(str.isdigit, "".join(cells))), 2 * sum(len(row) > 1 for row in rows) > len(
            rows
        )

    lone_commas = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in lines)
    if lone_commas and "," not in top and len(_split(top, " ")) == 1 and classify(top) == "word":
        return ";"
    return max(_SEPARATORS, key=merit)


def _separated_rows(
    lines: Iterator[tuple[int, str]], separator: str, width: int, stamped: bool
) -> Iterator[Numbered]:
    for count, (number, line) in enumerate(lines):
        stamp, body = _unstamped(line) if stamped else ("", line)
        cells = _split(body, separator)
        if count < SAMPLE_ROWS and len(cells) != width and len(body) < _LONGEST_SEARCHED:
            cells = _header_cells(body, width) or cells
        yield number, [stamp, *cells] if stamped else cells


def _header_cells(line: str, width: int) -> Row | None:
    """A header that was typed by hand may be separated in another way than the data below it."""
    line = re.sub(r"^\s*(?:#|%|//)+\s*", "", line).strip()
    for cells in (
        re.split(r"\s*[,;\t]\s*", line),
        re.split(r"\s{2,}|\t", line),
        _split(line, " "),
        _split(re.sub(r"(?i)\b(date|datum)\s+(?=time|\w*zeit)", "", line), " "),
    ):
        # Any title can be cut into words, so only a likely header is.
        likely = any(means_time(split_heading(cell)[0]) for cell in cells) or not line.count(" ")
        if len(cells) == width and likely and all(classify(cell) == "word" for cell in cells):
            return cells
    return None


def _pairs(body: str) -> list[tuple[str, str]]:
    body = body[:_LONGEST_SEARCHED].replace('"', "").replace("'", "")
    pairs = [(match[1], match[2]) for match in _LABELLED.finditer(body)]
    # A time may lead the line without a name of its own.
    lead = body[: body.find(pairs[0][0])].strip(" \t,;:|[]{>-") if pairs else ""
    return [("time", lead), *pairs] if lead and classify(lead) != "word" else pairs


def _labels(bodies: Sequence[str]) -> list[str]:
    """The names in a capture such as `heater:50,temp:22.1`, if it is one."""
    found = [_pairs(body) for body in bodies if ":" in body or "=" in body]
    counts = Counter(name for pairs in found for name, _ in pairs)
    separated = sum(
        len(re.findall(r"[-+]?\d[\d.:]*", re.sub(rf"{_STAMP}|[^\W\d]\w*", "", b))) for b in bodies
    )
    if 3 * counts.total() <= 2 * separated:
        return []
    return [name for name, count in counts.items() if 10 * count >= max(counts.values())]


def _labelled_rows(
    lines: Iterator[tuple[int, str]], labels: list[str], stamped: bool
) -> Iterator[Numbered]:
    """A row gathers lines until a name comes round again, since sketches may print one a line."""
    names = ["timestamp", *labels] if stamped else labels
    yield 0, names
    # T and t may be two signals. Otherwise, case does not matter.
    known = {name.lower(): name for name in labels} | {name: name for name in labels}
    row, first = dict[str, str](), 0
    for number, line in lines:
        stamp, body = _unstamped(line) if stamped else ("", line)
        pairs = {
            label: value
            for name, value in _pairs(body)
            if (label := known.get(name) or known.get(name.lower()))
        }
        if row and (not pairs or not row.keys().isdisjoint(pairs) or labels[0] in pairs):
            yield first, [row.get(name, "") for name in names]
            row = {}
        if not pairs:
            yield number, [line]
        elif row:
            row |= pairs
        else:
            row, first = {"timestamp": stamp} | pairs, number
    if row:
        yield first, [row.get(name, "") for name in names]
