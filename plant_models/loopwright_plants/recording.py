"""The `recording` model."""

import bisect
import functools
import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Literal

from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Duration, PositiveDuration, Text, Whole
from loopwright.core.data import Data, DataError, Hints, read_data
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import BAD, GOOD, Port


class RecordingConfig(ModelConfig):
    file: Text
    """A table: text such as CSV, or an xlsx workbook. The path is relative to the plant file."""
    column: Whole | Text
    """The column to play: its name, or its number from 1."""
    time: Whole | Text | None = None
    """The column of the time, if that is not clear."""
    time_unit: PositiveDuration | None = None
    """What 1 means in a time that is a plain number. The default is what its heading says, or else 1s."""
    period: PositiveDuration | None = None
    """The time between rows, for a file with no time in it."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2024, where the other dates do not show."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the other numbers do not show."""
    sheet: Text | None = None
    """The sheet of a workbook that has several."""
    start: Duration = 0.0
    """How far into the recording the run begins."""
    between: Literal["hold", "line"] = "hold"
    """Whether a row's value lasts until the next row, or moves straight towards it."""
    end: Literal["bad", "hold", "repeat"] = "bad"
    """What comes after the last row."""
    unit: Text = ""
    """The unit of the values."""

    def problems(self) -> Iterator[ConfigError]:
        if self.period is not None and (self.time is not None or self.time_unit is not None):
            yield ConfigError("period stands in place of a time column; give only one", "period")


@functools.lru_cache(maxsize=16)
def _read(path: Path, column: str | int, hints: Hints, version: object) -> Data:
    """Once for the check and all the scenarios. A file with another `version` is read again."""
    return read_data(path, [column], hints)


class Recording(Model[RecordingConfig]):
    """Plays a column of a file. A cell with no number is a bad value."""

    Config = RecordingConfig

    @classmethod
    def ports(cls, config: RecordingConfig) -> Sequence[Port]:
        return (Port("out", "The recorded value.", unit=config.unit),)

    @classmethod
    def files(cls, config: RecordingConfig) -> Sequence[str]:
        return (config.file,)

    def __init__(self, config: RecordingConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        self._now_ns = to_ns(config.start)

    def open(self, folder: Path) -> None:
        config, path = self.config, folder / self.config.file
        hints = Hints(
            config.time, config.time_unit, config.period, config.dates, config.decimal, config.sheet
        )
        try:
            status = path.stat()
            data = _read(path.resolve(), config.column, hints, (status.st_mtime_ns, status.st_size))
        except (OSError, ValueError) as error:
            raise _explained(config.file, error) from None
        self._times, (self._values,) = data.times, data.columns
        if config.start > data.times[-1]:
            raise ConfigError(
                f"the recording lasts only {format_duration(data.times[-1])}; start earlier", "start"
            )
        for note in data.notes:
            self.context.warn(f"{config.file}: {note}", "file")
        steps = [later - earlier for earlier, later in pairwise(data.times[-1000:]) if later > earlier]
        step = statistics.median(steps or [1.0])
        self._length_ns = max(to_ns(data.times[-1] + step), 1)  # the last row has its turn, like the others
        if config.between == "line":
            self.time_constant = 10 * step

    def advance(self, elapsed_ns: int) -> None:
        self._now_ns += elapsed_ns

    def observe(self) -> None:
        config, times, values = self.config, self._times, self._values
        now_ns = self._now_ns % self._length_ns if config.end == "repeat" else self._now_ns
        time = now_ns / NS
        row = bisect.bisect_right(times, time) - 1
        value = values[row]
        if config.between == "line" and row + 1 < len(times) and not math.isnan(values[row + 1]):
            value += (values[row + 1] - value) * (time - times[row]) / (times[row + 1] - times[row])
        self._out.give(value, BAD if config.end == "bad" and now_ns >= self._length_ns else GOOD)


def _explained(file: str, error: Exception) -> ConfigError:
    if not isinstance(error, DataError):
        reason = error.strerror if isinstance(error, OSError) else error
        return ConfigError(
            f"cannot read {file}: {reason}; give its path from the plant file's folder", "file"
        )
    return ConfigError(f"{file}{f':{error.line}' * bool(error.line)}: {error}", error.option or "file")
