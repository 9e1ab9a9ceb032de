"""The rows that `history` writes. The first of each kind is the heading."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from loopwright.cli.common import FAILED, fail
from loopwright.core.signals import BAD, Quality
from loopwright.core.text import show_value, suggest
from loopwright.storage import archive, store
from loopwright.storage.csv_files import as_text, stamp


def event_rows(directory: Path, span: tuple[float, float]) -> Iterator[Sequence[object]]:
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
                stamp(one.wall_time),
                one.time,
                *(
                    part
                    if type(part) in (float, int)
                    else as_text(show_value(part) if not isinstance(part, str) else part)
                    for part in texts
                ),
            ]


def signal_rows(directory: Path, names: list[str], span: tuple[float, float]) -> Iterator[Sequence[object]]:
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
            yield [stamp((last + row.wall) / 2), "", *["", "gap"] * len(names)]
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
        yield [stamp(row.wall), row.time, *cells]
