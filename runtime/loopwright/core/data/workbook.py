"""The rows of an xlsx workbook, as the text that a careful export would have."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Generator, Iterator
from datetime import datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, Final

from loopwright.core.data.cells import DataError
from loopwright.core.data.rows import SAMPLE, Row
from loopwright.core.text import suggest

_LARGEST: Final = 2**31  # bytes, unpacked


def is_workbook(path: Path) -> bool:
    with path.open("rb") as raw:
        return raw.read(4) == b"PK\x03\x04"


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float():  # with no decimal mark, since the cells of text beside it may have either
            sign, digits, exponent = Decimal(repr(value)).as_tuple()
            return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
        case datetime() if value.time() == time():  # the time of day may be in the next column
            return str(value.date())
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # many programs state them wrongly
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cells := [_text(one) for one in values]):
            yield line, cells


def _chosen(sheets: dict[str, Any], name: str | None) -> Any:
    if name is not None:
        if name not in sheets:
            raise DataError(f"there is no sheet {name}; {suggest(name, sheets)}", option="sheet")
        return sheets[name]
    filled = [title for title, one in sheets.items() if one.sheet_state == "visible" and any(_rows(one))]
    if len(filled) > 1:
        raise DataError(f"it has several sheets; name one of {', '.join(filled)}", option="sheet")
    return sheets[filled[0] if filled else next(iter(sheets))]


@contextlib.contextmanager
def _unpacking() -> Iterator[None]:
    """The library warns of styles that do not matter here, and fails on a damaged file in many ways."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataError:
        raise
    except Exception:
        raise DataError("this is no xlsx workbook, or a damaged one; save the table as CSV or xlsx") from None


def read_sheet(path: Path, name: str | None) -> Generator[Row, None, None]:
    """All but blank rows. A formula gives the result that was saved with it. Raises DataError or OSError."""
    import openpyxl  # it is large, and most files are text

    with path.open("rb") as raw:
        with _unpacking():
            if sum(part.file_size for part in zipfile.ZipFile(raw).infolist()) > _LARGEST:
                raise DataError("this workbook unpacks to over 2 GB; save the table as CSV")
            book = openpyxl.load_workbook(raw, read_only=True, data_only=True, keep_links=False)
            rows = _rows(_chosen({sheet.title: sheet for sheet in book.worksheets}, name))
        while True:
            with _unpacking():
                some = list(itertools.islice(rows, SAMPLE))
            if not some:
                return
            yield from some
