"""The options of every command that reads a log."""

from pathlib import Path
from typing import Annotated

import typer

SourceArgument = Annotated[
    Path, typer.Argument(metavar="RUN|FILE", help="A run folder, or a log: CSV, text, xlsx or mat.")
]
TimeOption = Annotated[
    str | None, typer.Option(metavar="C", help="The time column: a name, or a number from 1.")
]
PeriodOption = Annotated[
    str | None, typer.Option(metavar="T", help="The time between rows, if no column gives it.")
]
TimeUnitOption = Annotated[
    str | None, typer.Option(metavar="U", help="The time column's unit: us, ms, s, min, h or d.")
]
SegmentOption = Annotated[
    int | None, typer.Option(metavar="N", help="Which stretch to use, if the clock restarts.")
]
SheetOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which sheet to use, if several hold data.")
]
DecimalOption = Annotated[
    str | None, typer.Option(metavar="MARK", help="point or comma, if 1,234 could mean either.")
]
InputOption = Annotated[
    list[str] | None,
    typer.Option("--input", metavar="C", help="An input column, or 'none'. Repeat for several."),
]
OutputOption = Annotated[
    list[str] | None,
    typer.Option("--output", metavar="C", help="An output column. Repeat for several."),
]
InputBeforeOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="V",
        help="The input's value, at rest, before the first row. For several: NAME=V, repeated.",
    ),
]
