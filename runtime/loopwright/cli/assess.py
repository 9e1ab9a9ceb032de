"""The `assess` command."""

import json
import math
import sys
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer

from loopwright.cli import data_options
from loopwright.cli.common import FAILED, Json, Running, fail, table
from loopwright.cli.data_options import Dates, Decimal, Period, Sheet, Time, TimeUnit
from loopwright.cli.recorded import Since, Until, directory_of
from loopwright.core.data import Hints, first_rows
from loopwright.core.durations import parse_duration
from loopwright.core.text import suggest
from loopwright.storage.directory import StateError

if TYPE_CHECKING:
    from loopwright.analysis.assess import Record

_FILE: Final = "For a file"
_AUTOMATIC: Final = ("auto", "aut", "automatic", "cascade", "cas", "casc", "rcas", "true", "on", "yes")
_MANUAL: Final = ("manual", "man", "false", "off", "no")
_TRACKING: Final = ("tracking", "track", "trk", "iman", "lo")
_WORD_CODES: Final = (-1e9, -2e9, -3e9)  # of those three, apart from any number that the column has


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COL", help=meaning, rich_help_panel=_FILE)


def assess(
    data: Annotated[
        Path | None,
        typer.Argument(metavar="[DATA]", help="A table of measurements. The default is the plant's history."),
    ] = None,
    loop: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this loop. Repeat it for more.")
    ] = None,
    delay: Annotated[
        list[str] | None,
        typer.Option(metavar="[LOOP=]TIME", help="The dead time, for the Harris index. Repeat it for more."),
    ] = None,
    pv: Annotated[str | None, _column("The measurement, if no name such as FIC1.PV shows it.")] = None,
    sp: Annotated[str | None, _column("The set point.")] = None,
    out: Annotated[str | None, _column("The controller's output.")] = None,
    mode: Annotated[str | None, _column("The mode: words such as auto and manual, or 1 and 0.")] = None,
    auto: Annotated[
        list[float] | None,
        typer.Option(
            metavar="N", help="A number that means automatic. Repeat it for more.", rich_help_panel=_FILE
        ),
    ] = None,
    limits: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The output's limits.", rich_help_panel=_FILE),
    ] = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    period: Period = None,
    dates: Dates = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    since: Since = None,
    until: Until = None,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Rank the loops, worst first: variance, oscillation, stiction, and time saturated and in manual."""
    from loopwright.analysis.assess import assess_loop, ranked

    hints, delays = (
        data_options.hints_of(time, time_unit, period, dates, decimal, sheet),
        _delays(delay or []),
    )
    if limits is not None and not limits[0] < limits[1]:
        fail("--limits takes the lower and then the upper, as in --limits 0 100")
    if data is None:
        if any((pv, sp, out, mode, auto, limits, *hints)):
            fail("those options describe a file; name one, or leave them out to assess the plant's history")
        records = _from_history(directory_of(state), loop, delays, since, until)
    elif state or since or until:
        fail("--state, --since and --until are for the plant's history; leave out them, or the file")
    else:
        records = _from_file(data, hints, (pv, sp, out, mode), loop, delays, auto)
    result = ranked(
        assess_loop(
            replace(one, limits=limits or one.limits, delay=delays.get(one.name, delays.get("", one.delay)))
        )
        for one in records
    )
    print(json.dumps({"loops": result["loops"]}) if as_json else _text(result))


def _delays(given: Sequence[str]) -> dict[str, float]:
    """By loop, with that for every loop under no name."""
    try:
        delays = {text.rpartition("=")[0]: parse_duration(text.rpartition("=")[2]) for text in given}
    except ValueError as error:
        fail(f"--delay: {error}")
    if min(delays.values(), default=0) < 0:
        fail("--delay: a dead time is never negative")
    return delays


def _chosen(known: Collection[str], wanted: list[str] | None, delays: Collection[str]) -> Collection[str]:
    for name in (*(wanted or ()), *filter(None, delays)):
        if name not in known:
            fail(f"there is no loop {name}; {suggest(name, known)}")
    return dict.fromkeys(wanted or known)


def _from_history(
    directory: Path,
    wanted: list[str] | None,
    delays: Collection[str],
    since: float | None,
    until: float | None,
) -> list["Record"]:
    from loopwright.analysis.loop_history import loops_at, records

    try:
        if not (loops := loops_at(directory, until or math.inf)):
            fail(f"the plant of {directory} has no loops", FAILED)
        chosen = {name: loops[name] for name in _chosen(loops, wanted, delays)}
        return records(directory, chosen, since, until or math.inf)
    except StateError as error:
        fail(error, FAILED)


def _from_file(
    path: Path,
    hints: Hints,
    given: Sequence[str | None],
    wanted: list[str] | None,
    delays: Collection[str],
    auto: list[float] | None,
) -> list["Record"]:
    import numpy as np

    from loopwright.analysis.assess import CONTROLLING, MANUAL, TRACKING, Record
    from loopwright.analysis.assess.columns import Columns, loops_in

    pv, sp, out, mode = given
    if pv and sp and out:
        loops = [Columns(wanted[0] if wanted else pv, pv, sp, out, mode)]
    elif pv or sp or out:
        fail("give all of --pv, --sp and --out, or none")
    else:
        with data_options.reading(path):
            loops = loops_in(first_rows(path, hints))
    if not loops:
        fail(f"{path}: no columns are named as in FIC1.PV, FIC1.SP and FIC1.OP; give --pv, --sp and --out")
    chosen = _chosen([one.loop for one in loops], wanted, delays)
    loops = [one._replace(mode=mode or one.mode) for one in loops if one.loop in chosen]
    columns = list(dict.fromkeys(name for one in loops for name in one[1:] if name))
    words = zip((_AUTOMATIC, _MANUAL, _TRACKING), _WORD_CODES, strict=True)
    codes = {word: code for some, code in words for word in some}
    worded = {one.mode for one in loops}
    data = data_options.read_columns(
        path, columns, hints, [codes if name in worded else {} for name in columns]
    )
    values = {name: np.asarray(one) for name, one in zip(columns, data.columns, strict=True)}
    times, found = np.asarray(data.times), []
    for one in loops:
        modes = None
        if one.mode:
            cells = values[one.mode]
            others = np.unique(cells[np.isfinite(cells) & ~np.isin(cells, [0, 1, *_WORD_CODES])])
            if len(others) and not auto:
                fail(f"{path}: {one.mode} has the mode {others[0]:g}; say which mean automatic (--auto)")
            kinds = [
                np.isnan(cells),
                np.isin(cells, [_WORD_CODES[0], *(auto or [1])]),
                cells == _WORD_CODES[2],
            ]
            modes = np.select(kinds, [np.nan, CONTROLLING, TRACKING], MANUAL)
        found.append(Record(one.loop, times, values[one.pv], values[one.sp], values[one.out], modes))
    return found


def _text(result: dict[str, Any]) -> str:
    loops = result["loops"]
    lines = [table(result["headings"], (one["cells"] for one in loops)), ""]
    for one in loops:
        if one["findings"] or one["unknown"] or len(loops) == 1:
            lines.append(textwrap.fill(f"{one['loop']}: {one['summary']}", 100, subsequent_indent="  "))
    if any(one["delay"] is None and one["stiction"] for one in loops):
        print("The Harris index needs each loop's dead time; give it with --delay", file=sys.stderr)
    return "\n".join(lines).rstrip()
