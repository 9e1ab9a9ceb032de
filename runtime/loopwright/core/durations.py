"""Durations and rates, which always carry a unit in a plant file or a command."""

import re
from typing import Final

NS: Final = 1_000_000_000
"""Nanoseconds in a second. Schedules and timers count whole nanoseconds, so they never drift."""

_SECONDS: Final = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_LONGEST: Final = 3650 * _SECONDS["d"]
_NUMBER: Final = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_UNIT: Final = "|".join(_SECONDS)
_UNIT_LIST: Final = ", ".join(_SECONDS)

DURATION_PATTERN: Final = rf"^({_NUMBER}) *({_UNIT})$"
RATE_PATTERN: Final = rf"^({_NUMBER}) */ *({_UNIT})$"


def parse_duration(text: object) -> float:
    """Seconds in a duration such as `250ms` or `1.5h`. Only zero may go without a unit."""
    word = str(text).strip()
    if re.fullmatch(_NUMBER, word):
        if float(word) == 0:
            return 0.0
        raise ValueError(f"the duration {word} has no unit; write {word}s, or use one of {_UNIT_LIST}")
    match = re.match(DURATION_PATTERN, word)
    if not match:
        raise ValueError(
            f"{word[:40]!r} is not a duration; write a number and one of {_UNIT_LIST}, as in 1.5s"
        )
    seconds = round(float(match[1]) * _SECONDS[match[2]], 9)
    if abs(seconds) > _LONGEST:
        raise ValueError(f"{word} is too long; the limit is 3650d")
    return seconds


def parse_rate(text: object) -> float:
    """Units per second in a rate such as `5/min`."""
    word = str(text).strip()
    match = re.match(RATE_PATTERN, word)
    if not match:
        raise ValueError(f"{word[:40]!r} is not a rate; write a number per unit of time, as in 2/s or 5/min")
    rate = float(match[1]) / _SECONDS[match[2]]
    if not abs(rate) < 1e100:
        raise ValueError(f"the rate {word} is too large; give an ordinary value")
    return rate


def to_ns(seconds: float) -> int:
    return round(seconds * NS)


def format_duration(seconds: float) -> str:
    """The shortest natural spelling that `parse_duration` reads back."""
    for unit in ("d", "h", "min"):
        if seconds >= 2 * _SECONDS[unit] and seconds % _SECONDS[unit] == 0:
            return f"{seconds / _SECONDS[unit]:.0f}{unit}"
    return f"{seconds * 1e3:.9g}ms" if 0 < seconds < 1 else f"{seconds:.12g}s"
