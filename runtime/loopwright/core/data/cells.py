"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable
from typing import Final

_SWITCHES: Final = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_TIDY: Final = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{FULLWIDTH HYPHEN-MINUS}": "-",
        "\N{FULLWIDTH FULL STOP}": ".",
    }
    | dict.fromkeys("'\"\N{RIGHT SINGLE QUOTATION MARK}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}")
)
_SPACED: Final = re.compile(r"(?<=\d)\s(?=\d{3}(?!\d))")
_PLAIN: Final = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED: Final = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class DataError(ValueError):
    """The file cannot be read for sure. `option` names what would settle it; the message says how."""

    def __init__(self, message: str, line: int = 0, option: str = "") -> None:
        super().__init__(message)
        self.line, self.option = line, option


def _read(cell: str, mark: str) -> float | None:
    text = _SPACED.sub("", cell.translate(_TIDY).strip().lstrip("=").removesuffix("%").rstrip())
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    elif other in text:
        return None
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    return _read(cell, ".") is not None or _read(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one that some cell cannot be read without, if only one is."""
    readings = ((_read(cell, "."), _read(cell, ",")) for cell in cells if "." in cell or "," in cell)
    marks = {"," if point is None else "." for point, comma in readings if (point is None) != (comma is None)}
    return marks.pop() if len(marks) == 1 else None


def refuse_thousands(cells: Iterable[str]) -> None:
    """In a file that shows no decimal mark, 1.002 beside 987 is likely to be the next number up."""
    texts = [cell.strip() for cell in cells]
    grouped = next((one for one in texts if _GROUPED[","].fullmatch(one)), None)
    if grouped and any(re.fullmatch(r"-?[1-9]\d\d", one) for one in texts):
        whole = grouped.replace(".", "")
        raise DataError(f"{grouped} may be {grouped} or {whole}; give point or comma", option="decimal")


def number(cell: str, mark: str | None) -> float:
    """NaN if it holds none. Raises DataError if it could be either of two."""
    if mark != "," and "_" not in cell:
        try:
            value = float(cell)
        except ValueError:
            pass
        else:
            return value if math.isfinite(value) else math.nan
    point, comma = (_read(cell, one) if mark in (one, None) else None for one in ".,")
    if None not in (point, comma) and point != comma:
        raise DataError(
            f"{cell.strip()} may be {comma:g} or {point:g}; give point or comma", option="decimal"
        )
    found = point if comma is None else comma
    if found is None and is_number(cell):
        raise DataError(f"{cell.strip()} has another decimal mark than the rest of the file; retype it")
    if found is None:
        return _SWITCHES.get(cell.strip().lower(), math.nan)
    return found if math.isfinite(found) else math.nan
