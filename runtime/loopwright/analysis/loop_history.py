"""Each loop's record, from a state directory. The plant file and its limits come from the flight record."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from loopwright.analysis.assess import CONTROLLING, MANUAL, TRACKING, Record
from loopwright.analysis.assess.series import Series
from loopwright.analysis.tuning.loops import places_of
from loopwright.blocks.loop import Loop
from loopwright.core.component import Refused
from loopwright.core.linear import TransferFunction
from loopwright.core.signals import BAD, HUGE
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.source import Source
from loopwright.storage import archive
from loopwright.storage.directory import StateError

WINDOW: Final = 4 * 3600.0
_MOST_VALUES: Final = 16_000_000
_PORTS: Final = ("pv", "working_sp", "out", "actual_mode")
_MODES: Final = np.array([MANUAL, CONTROLLING, CONTROLLING, TRACKING])  # by the choices of `actual_mode`
_BREAK: Final = 1e7  # seconds put between two stretches, which is always taken for a gap


class Setting(NamedTuple):
    limits: tuple[float, float] | None
    delay: float | None
    period: float


def loops_at(directory: Path, until: float) -> dict[str, Setting]:
    """As they were set at that time. Raises StateError."""
    source, parameters = None, dict[str, Any]()
    for item in archive.flight(directory, until):
        if item[1] > until and source is not None:
            break
        if item[0] == "start":
            source, parameters = item[3], item[4]["parameters"]
        elif item[0] == "reload":
            source = item[2]
    if source is None:
        raise StateError(f"{directory} holds no record of its plant file yet; let the plant run for a while")
    try:
        controller = Controller(plant := Plant.of(Source(*source)))
    except PlantFileError as error:
        raise StateError(f"the recorded plant file does not load here:\n{error}") from None
    places, found = places_of(plant), {}
    for entry in plant.layout.section("blocks"):
        if isinstance(loop := controller.wiring.blocks[entry.name], Loop):
            try:
                loop.config = controller.tuner.config_with(entry.name, parameters.get(entry.name, {}))
                low, high = loop.bounds()["out"]
            except Refused:  # they were set before a reload that they do not fit
                low, high = loop.bounds()["out"]
            model = getattr(loop.config, "model", None)
            if not isinstance(model, TransferFunction):
                model = places[entry.name].path if entry.name in places else None
            found[entry.name] = Setting(
                (low if low > -HUGE else -math.inf, high if high < HUGE else math.inf),
                None if model is None else model.delay,
                controller.wiring.contexts[entry.name].period,
            )
    return found


def _rows(directory: Path, names: Sequence[str], since: float, until: float, stride: int) -> Iterator[Series]:
    """Of each chunk: the time, then these signals. Time is the plant's, so a simulation's speed is undone."""
    layout, places = None, np.zeros(0, int)
    seen, shift, last = 0, 0.0, 0.0
    for columns, count, follows, data in archive.chunks(directory, since, until):
        if columns is not layout:
            layout, known = columns, {column.name: at for at, column in enumerate(columns)}
            places = np.array([known.get(name, -1) for name in names])
        numbers = np.frombuffer(data, "<f8", (len(columns) + 2) * count).reshape(-1, count)
        qualities = np.frombuffer(data, np.uint8, offset=numbers.nbytes).reshape(-1, count)
        walls, times = numbers[:2]
        if seen and not (follows and times[0] + shift >= last):
            shift = last + _BREAK - times[0]
        kept = (since <= walls) & (walls <= until) & ((seen + np.arange(count)) % stride == 0)
        seen, last = seen + count, times[-1] + shift
        values = np.where((qualities[places] == BAD) | (places < 0)[:, None], np.nan, numbers[places + 2])
        yield np.vstack([times + shift, values])[:, kept]


def records(directory: Path, loops: dict[str, Setting], since: float | None, until: float) -> list[Record]:
    """By default, of the last hours that there are. Raises StateError."""
    if not loops:
        return []
    if since is None:
        since = archive.extent(directory, 0.0, until)[0] - WINDOW
    names = [f"{loop}.{port}" for loop in loops for port in _PORTS]
    stride = max(math.ceil(archive.extent(directory, since, until)[1] * len(names) / _MOST_VALUES), 1)
    if not (parts := list(_rows(directory, names, since, until, stride))):
        raise StateError(f"{directory} holds no history of that time")
    table = np.hstack(parts)
    del parts
    found = []
    for (name, setting), (pv, sp, out, mode) in zip(
        loops.items(), table[1:].reshape(len(loops), len(_PORTS), -1), strict=True
    ):
        there = np.isfinite(mode)
        mode[there] = _MODES[mode[there].astype(int)]
        rows = slice(None) if there.all() else there  # a loop that a reload added has no earlier record
        found.append(Record(name, table[0][rows], pv[rows], sp[rows], out[rows], mode[rows], *setting))
    return found
