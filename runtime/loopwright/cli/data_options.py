"""What the commands that read a table of measurements share: an option for each hint, and the reading."""

import contextlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from loopwright.cli.common import duration_option, fail
from loopwright.core.data import Data, DataError, Hints, read_data

Time = Annotated[
    str | None, typer.Option("--time", metavar="COL", help="The column of the time, if that is not clear.")
]
TimeUnit = Annotated[
    float | None, duration_option("What 1 means in a time that is a plain number", "--time-unit")
]
Period = Annotated[
    float | None, duration_option("The time between rows, for a file with no time in it", "--period")
]
Dates = Annotated[
    Literal["day-first", "month-first"] | None, typer.Option("--dates", help="How to read 01/02/2024.")
]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option("--decimal", help="The decimal mark.")]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook that has several.")
]


def column(text: str) -> str | int:
    """COL is a name, or a number that counts from 1."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else text


def hints_of(
    time: str | None,
    time_unit: float | None,
    period: float | None,
    dates: Literal["day-first", "month-first"] | None,
    decimal: Literal["point", "comma"] | None,
    sheet: str | None,
) -> Hints:
    if period is not None and (time is not None or time_unit is not None):
        fail("--period stands in place of a time column; give it without --time and --time-unit")
    return Hints(None if time is None else column(time), time_unit, period, dates, decimal, sheet)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """A file that cannot be read ends the command, with the cause and the option that settles it."""
    try:
        yield
    except DataError as error:
        flags = "time, or --period if it has none" if error.option == "time" else error.option
        option = f" (--{flags.replace('_', '-')})" if error.option in Hints._fields else ""
        fail(f"{path}{f':{error.line}' * bool(error.line)}: {error}{option}")


def read_columns(
    path: Path, columns: Sequence[str], hints: Hints, words: Sequence[Mapping[str, float]] = ()
) -> Data:
    """Says what was left out."""
    with reading(path):
        data = read_data(path, [column(one) for one in columns], hints, words)
    for note in data.notes:
        print(f"{path}: {note}", file=sys.stderr)
    return data
