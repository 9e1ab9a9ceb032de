"""The loops as text: a table of them all, and a trend of the first."""

from collections.abc import Sequence
from typing import Final, NamedTuple

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from loopwright.core.signals import BAD, UNCERTAIN
from loopwright.processes.messages import Setup
from loopwright.storage.items import Row

_LISTED: Final = 8
_TREND_POINTS: Final = 600
_TREND_EVERY: Final = 0.2
"""Seconds of plant time between trend points, in a run of no set length."""
_AXIS: Final = 10


class _Point(NamedTuple):
    time: float
    pv: float | None
    sp: float | None
    out: float | None


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 1), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:04.1f}"


class LoopView:
    """`add` and the drawing methods may be called from different threads: nothing is changed in place."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._index = {name: index for index, name in enumerate(setup.names)}
        self._row: Row | None = None
        self._trend: list[_Point] = []
        self._spacing = setup.span / _TREND_POINTS if setup.span else _TREND_EVERY

    @property
    def time(self) -> float:
        return self._row.time if self._row else 0.0

    def add(self, row: Row) -> None:
        self._row = row
        if self._setup.loops and (not self._trend or row.time >= self._trend[-1].time + self._spacing):
            places = (self._index[f"{self._setup.loops[0][0]}.{port}"] for port in ("pv", "sp", "out"))
            pv, sp, out = (None if row.qualities[at] == BAD else float(row.values[at]) for at in places)
            self._trend = [*self._trend[-_TREND_POINTS:], _Point(row.time, pv, sp, out)]

    def _cell(self, row: Row, name: str, unit: str = "") -> str:
        value, quality = row.values[self._index[name]], row.qualities[self._index[name]]
        if quality == BAD:
            return "BAD"
        text = value if isinstance(value, str) else f"{value:.5g} {unit}".rstrip()
        return f"{text} ?" if quality == UNCERTAIN else text

    def _cells(self, row: Row) -> list[list[str]]:
        table = []
        for name, pv_unit, out_unit in self._setup.loops[:_LISTED]:
            target, actual = (self._cell(row, f"{name}.{port}") for port in ("mode", "actual_mode"))
            numbers = [
                self._cell(row, f"{name}.{port}", unit)
                for port, unit in (("sp", pv_unit), ("pv", pv_unit), ("out", out_unit))
            ]
            table.append([name, actual if actual == target else f"{actual} (not {target})", *numbers])
        return table

    def lines(self) -> list[str]:
        if (row := self._row) is None:
            return []
        return [
            f"{clock(row.time)}  {name}  {mode}  sp {sp}  pv {pv}  out {out}"
            for name, mode, sp, pv, out in self._cells(row)
        ]

    def draw(self, console: Console) -> RenderableType:
        setup, row = self._setup, self._row
        elapsed = clock(self.time) + (f" of {clock(setup.span)}" if setup.span else "")
        parts: list[RenderableType] = [Text.assemble((setup.title, "bold"), f"  {elapsed}  (Ctrl-C stops)")]
        if row is None or not setup.loops:
            return Group(*parts)
        table = Table("loop", "mode", box=None, pad_edge=False, header_style="dim")
        for heading in ("set point", "measurement", "output"):
            table.add_column(heading, justify="right", min_width=12)
        for cells in self._cells(row):
            table.add_row(*(Text(cell, "bold red" if cell == "BAD" else "") for cell in cells))
        parts.append(table)
        if len(setup.loops) > _LISTED:
            parts.append(Text(f"and {len(setup.loops) - _LISTED} more", "dim"))
        room = min(console.height - min(len(setup.loops), _LISTED) - 8, 18)
        if room >= 6 and console.width > 2 * _AXIS:
            parts += self._charts(console, room)
        return Group(*parts)

    def _charts(self, console: Console, room: int) -> list[Text]:
        trend, name = self._trend, self._setup.loops[0][0]
        start = 0.0 if self._setup.span else trend[0].time
        span = self._setup.span or max(trend[-1].time - start, _TREND_POINTS * _TREND_EVERY)
        width = min(console.width - _AXIS - 2, 120)
        columns = {min(int((point.time - start) / span * width), width - 1): point for point in trend}
        dot, dash = ("*", "-") if console.options.ascii_only else ("•", "─")
        sp, pv, out = (
            {x: getattr(point, key) for x, point in columns.items()} for key in ("sp", "pv", "out")
        )
        return [
            Text.assemble(
                f"\n{name}  ", (f"{dot} measurement", "cyan"), "  ", (f"{dash} set point", "yellow")
            ),
            *_chart([(sp, dash, "yellow"), (pv, dot, "cyan")], width, room - room // 3),
            Text.assemble(f"{name}  ", (f"{dash} output", "green")),
            *_chart([(out, dash, "green")], width, room // 3),
        ]


def _chart(series: Sequence[tuple[dict[int, float | None], str, str]], width: int, height: int) -> list[Text]:
    """A bad value leaves a gap. Later series are drawn over earlier ones."""
    values = [value for points, _, _ in series for value in points.values() if value is not None] or [0.0]
    margin = max(abs(values[0]) * 0.1, 1e-9) if max(values) - min(values) <= abs(values[0]) * 0.01 else 0.0
    low, high = min(values) - margin, max(values) + margin
    grid = [[(" ", "")] * width for _ in range(height)]
    for points, mark, style in series:
        for x, value in points.items():
            if value is not None:
                grid[round((high - value) / (high - low) * (height - 1))][x] = (mark, style)
    labels = {0: high, height // 2: high - (high - low) * (height // 2) / (height - 1), height - 1: low}
    return [
        Text.assemble(
            (f"{labels[y]:>{_AXIS - 1}.4g} |" if y in labels else "|".rjust(_AXIS + 1), "dim"), *line
        )
        for y, line in enumerate(grid)
    ]
