"""Finding the loops of a table by the names of its columns, such as FIC101.PV."""

import re
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

_ROLES: Final = {  # the better name first
    "pv": ("pv",),
    "sp": ("working_sp", "sp", "sv", "setpoint"),
    "out": ("out", "op", "mv", "co", "output"),
    "mode": ("actual_mode", "mode"),
}
_SUFFIXES: Final = "|".join(suffix for suffixes in _ROLES.values() for suffix in suffixes)
_NAME: Final = re.compile(rf"(?:(.+?)[._:/ -])??({_SUFFIXES})\s*(?:[(\[].*)?", re.IGNORECASE)


class Columns(NamedTuple):
    loop: str
    pv: str
    sp: str
    out: str
    mode: str | None


def loops_in(rows: Iterable[Sequence[str]]) -> list[Columns]:
    """From the first row that names any loop's measurement, set point and output."""
    for cells in rows:
        named: dict[str, dict[str, str]] = {}
        for cell in cells:
            if len(cell) < 200 and (found := _NAME.fullmatch(cell.strip())):
                named.setdefault(found[1] or "loop", {})[found[2].lower()] = cell.strip()
        loops = []
        for loop, columns in named.items():
            pv, sp, out, mode = (next(filter(None, map(columns.get, one)), None) for one in _ROLES.values())
            if pv and sp and out:
                loops.append(Columns(loop, pv, sp, out, mode))
        if loops:
            return loops
    return []
