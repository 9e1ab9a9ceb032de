"""The commands that read a state directory's records: history and replay. The plant need not be running."""

import contextlib
import csv
import functools
import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Final, TextIO

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, Json, Running, fail, table
from loopwright.core.durations import format_duration, parse_duration
from loopwright.core.signals import BAD, Quality
from loopwright.core.text import show_value, suggest
from loopwright.engine.flight import Findings, Replay, Step
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.source import Source
from loopwright.services import state as state_directory
from loopwright.services.records import as_text
from loopwright.services.storage import archive, store

_SHOWN_EVENTS: Final = 30
OPEN_LOOP: Final = (
    "This is open loop: the measurements are those that were recorded. "
    "They would have been others once an output differed."
)


def _moment(text: str) -> float:
    with contextlib.suppress(ValueError):
        return time.time() - abs(parse_duration(text))
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise typer.BadParameter("give a time, as in 2026-03-01T14:30, or how long ago, as in 2h") from None


Since = Annotated[
    float | None, typer.Option(parser=_moment, metavar="TIME", help="From this time, or this long ago.")
]
Until = Annotated[
    float | None, typer.Option(parser=_moment, metavar="TIME", help="Up to this time, or this long ago.")
]
Out = Annotated[Path | None, typer.Option("--csv", metavar="OUT", help="Write to this file.")]


def _stamp(wall: float) -> str:
    return datetime.fromtimestamp(wall).astimezone().isoformat(timespec="milliseconds")


def directory_of(state: Path | None) -> Path:
    found = [
        one.parent for one in state_directory.default_directory("_").parent.glob(f"*/{store.STORE.name}")
    ]
    if state is None and len(found) != 1:
        choices = "".join(f"\n  --state {one}" for one in sorted(found))
        fail(
            f"name the plant with one of:{choices}"
            if found
            else "there is no record here; name a directory with --state",
            FAILED,
        )
    return state or found[0]


@contextlib.contextmanager
def _writing(path: Path | None, directory: Path) -> Iterator[TextIO]:
    """Anything that goes wrong while the records are read or written ends the command politely."""
    if path is not None and path.resolve().parent == directory.resolve() and path.suffix != ".csv":
        fail(f"{path} might be one of the plant's own files; name a .csv file")
    try:
        with contextlib.ExitStack() as stack:
            yield stack.enter_context(path.open("w", encoding="utf-8", newline="")) if path else sys.stdout
    except state_directory.StateError as error:
        fail(error, FAILED)
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"cannot write {path or 'the result'}: {error.strerror}", FAILED)


def history(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="The default is every signal.")
    ] = None,
    events: Annotated[bool, typer.Option("--events", help="The journal, in place of signals.")] = False,
    since: Since = None,
    until: Until = None,
    out: Out = None,
    state: Running = None,
) -> None:
    """Export the signals with their quality, or the journal, as CSV."""
    directory, span = directory_of(state), (since or 0.0, until or math.inf)
    if events and names:
        fail("the journal is exported whole; leave out the names, or --events")
    try:
        rows = _events(directory, span) if events else _signals(directory, names or [], span)
        heading = next(rows)
    except state_directory.StateError as error:
        fail(error, FAILED)
    with _writing(out, directory) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(heading)
        writer.writerows(rows)


def _events(directory: Path, span: tuple[float, float]) -> Iterator[Sequence[object]]:
    with store.STORE.reading(directory):
        yield ["time", "plant_time", "level", "source", "message", "who", "name", "old", "new"]
    for one in store.events(directory, *span):
        for change in one.changes or [("", None, None)]:
            texts = (
                one.level,
                one.source,
                one.message,
                one.who,
                *("" if part is None else part for part in change),
            )
            yield [
                _stamp(one.wall_time),
                one.time,
                *(
                    part
                    if type(part) in (float, int)
                    else as_text(show_value(part) if not isinstance(part, str) else part)
                    for part in texts
                ),
            ]


def _signals(directory: Path, names: list[str], span: tuple[float, float]) -> Iterator[Sequence[object]]:
    known = archive.signals(directory, *span)
    if not known:
        fail(f"{directory} holds no history of that time", FAILED)
    if unknown := next((name for name in names if name not in known), None):
        fail(f"{unknown} was not recorded; {suggest(unknown, known)}")
    names = list(dict.fromkeys(names or known))
    yield ["time", "plant_time", *(heading for name in names for heading in (name, f"{name}:quality"))]
    last: float | None = None
    for row in archive.history(directory, names, *span):
        if last is not None and not row.follows:  # so that a chart shows the gap as one
            yield [_stamp((last + row.wall) / 2), "", *["", "gap"] * len(names)]
        last, cells = row.wall, list[object]()
        for value, quality in (row.values.get(name, ("", None)) for name in names):
            shown = (
                ""
                if quality == BAD
                else int(value)
                if isinstance(value, bool)
                else as_text(value)
                if isinstance(value, str)
                else value
            )
            cells += [shown, "" if quality is None else str(Quality(quality))]
        yield [_stamp(row.wall), row.time, *cells]


def replay(
    edited: Annotated[
        str | None, typer.Option("--with", metavar="EDITED.yaml", help="Show what this file would have done.")
    ] = None,
    since: Since = None,
    until: Until = None,
    out: Annotated[
        Path | None,
        typer.Option("--csv", metavar="OUT", help="Write each output, as recorded and as replayed."),
    ] = None,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Run the recorded scans again, and confirm that every output is the same to the last bit."""
    directory = directory_of(state)
    plant = common.load_for(edited, "run")[0] if edited else None
    player = Replay(lambda source: _load(json.dumps(source)), plant)
    steps = player.run(archive.flight(directory, since or 0.0), since or 0.0, until or math.inf)
    said: list[str] = []
    with _writing(out, directory) as stream:
        try:
            for step in _written(steps, stream) if out else steps:
                news = (one for one in step.events if one.level != "info" and len(said) < _SHOWN_EVENTS)
                said += [f"{_stamp(step.wall)} {one.source}: {one.message}" for one in news]
        except PlantFileError as error:
            fail(f"the recorded plant file does not load here:\n{error}", FAILED)
        except (ValueError, KeyError) as error:
            cause = (
                error
                if isinstance(error, ValueError)
                else f"it lacks {error}; was it made by another version?"
            )
            fail(f"the record cannot be replayed: {cause}", FAILED)
    findings = player.findings
    for name in sorted(findings.overruled):
        print(
            f"{name} keeps its edited value; the recorded commands that set it are left out", file=sys.stderr
        )
    print(json.dumps(_as_json(findings, said, bool(edited))) if as_json else _as_text(findings, said, edited))
    if not findings.scans or (findings.first and not edited):
        raise typer.Exit(FAILED)


@functools.lru_cache(maxsize=4)
def _load(source: str) -> Plant:
    return Plant.of(Source(*json.loads(source)))


def _written(steps: Iterable[Step], stream: TextIO) -> Iterator[Step]:
    writer, tags = csv.writer(stream, lineterminator="\n"), None
    for step in steps:
        if tags is None:
            tags = list(step.recorded)
            writer.writerow(
                [
                    "time",
                    "plant_time",
                    *(f"{tag}:{kind}" for tag in tags for kind in ("recorded", "replayed")),
                ]
            )
        values = (side.get(tag) for tag in tags for side in (step.recorded, step.replayed))
        writer.writerow(
            [_stamp(step.wall), step.time, *(int(one) if isinstance(one, bool) else one for one in values)]
        )
        yield step


def _as_json(findings: Findings, said: list[str], edited: bool) -> dict[str, Any]:
    differences = [
        one._asdict() | {"wall": _stamp(one.wall), "largest": findings.largest[one.tag]}
        for one in findings.first.values()
    ]
    report = {
        "scans": findings.scans,
        "stretches": findings.stretches,
        "span": list(map(_stamp, findings.span)),
    }
    report |= {"matches": bool(findings.scans) and not differences, "differences": differences}
    return report | ({"open_loop": True, "note": OPEN_LOOP, "events": said} if edited else {})


def _as_text(findings: Findings, said: list[str], edited: str | None) -> str:
    if not findings.scans:
        return "There is no record of any scan in that time."
    stretches = f", in {findings.stretches} stretches with gaps between" * (findings.stretches > 1)
    lines = [f"Replayed {findings.scans} scans from {' to '.join(map(_stamp, findings.span))}{stretches}."]
    if not findings.first:
        lines.append("Every output matches, bit for bit.")
    else:
        rows = (
            [
                one.tag,
                _stamp(one.wall),
                format_duration(one.time),
                repr(one.recorded),
                repr(one.replayed),
                f"{findings.largest[one.tag]:.6g}",
            ]
            for one in findings.first.values()
        )
        lines.append(
            table(
                ["output", "first differs at", "plant time", "recorded", "replayed", "largest difference"],
                rows,
            )
        )
    if edited:
        lines += [*([f"Under {edited} there would have been:", *said] if said else []), OPEN_LOOP]
    return "\n".join(lines)
