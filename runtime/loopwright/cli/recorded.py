"""The commands that read a state directory's records: history and replay. The plant need not be running."""

import contextlib
import csv
import functools
import json
import math
import sys
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Final, TextIO

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, Json, Running, fail
from loopwright.cli.history_rows import event_rows, signal_rows
from loopwright.cli.replay_report import report_json, report_text, written
from loopwright.core.durations import parse_duration
from loopwright.engine.continuity.flight import Replay
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.source import Source
from loopwright.storage import archive, store
from loopwright.storage import directory as state_directory
from loopwright.storage.csv_files import stamp

_SHOWN_EVENTS: Final = 30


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


def directory_of(state: Path | None) -> Path:
    found = [one.parent for one in state_directory.default_root().glob(f"*/{store.STORE.name}")]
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
        rows = event_rows(directory, span) if events else signal_rows(directory, names or [], span)
        heading = next(rows)
    except state_directory.StateError as error:
        fail(error, FAILED)
    with _writing(out, directory) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(heading)
        writer.writerows(rows)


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
            for step in written(steps, stream) if out else steps:
                news = (one for one in step.events if one.level != "info" and len(said) < _SHOWN_EVENTS)
                said += [f"{stamp(step.wall)} {one.source}: {one.message}" for one in news]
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
    print(
        json.dumps(report_json(findings, said, bool(edited)))
        if as_json
        else report_text(findings, said, edited)
    )
    if not findings.scans or (findings.first and not edited):
        raise typer.Exit(FAILED)


@functools.lru_cache(maxsize=4)
def _load(source: str) -> Plant:
    return Plant.of(Source(*json.loads(source)))
