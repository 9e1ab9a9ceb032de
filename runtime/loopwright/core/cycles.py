"""Tells a host's cyclic writes from its decisions. What a repeat may do is for `engine.repeats` to say."""

from typing import Final, NamedTuple

from loopwright.core.signals import Value

_LONGEST_CYCLE: Final = 10.0
_PRESSES: Final = 2  # a person may well try again, so this many of the same write are taken as meant


class _Run(NamedTuple):
    """The same value, written to one name time after time."""

    value: Value
    writes: int
    latest: float


class Cycles:
    """The writes of one sender. It must outlast the sender's connections."""

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def is_repeat(self, name: str, value: Value, now: float, *, cyclic: bool) -> bool:
        """Take note of a write. To a name that is known to be `cyclic`, only a change is a decision."""
        run = self._runs.get(name)
        same = run is not None and run.value == value
        writes = run.writes + 1 if run and same and now - run.latest <= _LONGEST_CYCLE else 1
        self._runs[name] = _Run(value, writes, now)
        return (same or run is None) if cyclic else writes > _PRESSES
