"""Which values each run gets."""

import contextlib
import itertools
import json
import math
import random
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from loopwright.analysis.sweep.places import find
from loopwright.core.config import Path
from loopwright.core.durations import parse_duration
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.document import parse
from loopwright.plantfile.problems import Findings

MOST_RUNS: Final = 100_000
_STEPS: Final = 5
_FORMS: Final = "write 1,2,4 or 1..4 or 1..4:7 or 1..100:log or +-20%"
_AMOUNT: Final = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *(/? *[a-z]*)")
_RANGE: Final = re.compile(
    r"(?:(?P<low>[-+.\d][^:,]*?)\.\.(?P<high>[^:,]*)|(?:\+-|\+/-|±)(?P<share>\d+\.?\d*) *%)"
    r"(?::(?P<steps>\d{1,9}))?(?P<log>:log)?"
)


class Span(NamedTuple):
    low: float
    high: float
    unit: str
    log: bool

    def at(self, share: float) -> float | str:
        """To six digits of the span, so that the table shows exactly what ran."""
        low, high = self.low, self.high
        value = low * (high / low) ** share if self.log else low + (high - low) * share
        value = round(value, 5 - math.floor(math.log10(min(value, high - low) if self.log else high - low)))
        value = int(value) if value.is_integer() and abs(value) < 1e15 else value
        return f"{value}{self.unit}" if self.unit else value


@dataclass(frozen=True)
class Parameter:
    name: str
    path: Path
    values: Sequence[Any]
    """Those of the grid."""
    span: Span | None = None


def amount(value: object) -> tuple[float, str]:
    """The number and the unit of `2`, `30s` or `5/min`. Raises ValueError."""
    if not (found := _AMOUNT.fullmatch(str(value).strip())) or not abs(float(found[1])) < 1e100:
        raise ValueError(f"{value or 'nothing'} is no number or duration; {_FORMS}")
    return float(found[1]), found[2]


def spelt(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value).replace('"', "")


def _span(found: re.Match[str], filed: object) -> Span:
    if found["share"] is None:
        (low, unit), (high, other) = amount(found["low"]), amount(found["high"])
        if unit != other:
            low, high, unit = parse_duration(found["low"]), parse_duration(found["high"]), "s"
    elif filed is None or not _AMOUNT.fullmatch(str(filed)):
        raise ValueError("the file gives it no one number to spread about; give a range, as in 1..4")
    else:
        middle, unit = amount(filed)
        low, high = sorted(middle * (1 + sign * float(found["share"]) / 100) for sign in (-1, 1))
    if not low < high:
        raise ValueError(f"{low:g} to {high:g} is no range; give a lower end and then a higher")
    if found["log"] and low <= 0:
        raise ValueError("a log range must be above zero; raise its lower end")
    return Span(low, high, unit, bool(found["log"]))


def parameter_of(plant: Plant, scenario: str, text: str) -> Parameter:
    """From `NAME=VALUES`. Raises ValueError."""
    name, _, given = (part.strip() for part in text.partition("="))
    if not given:
        raise ValueError(f"give NAME=VALUES; for the values, {_FORMS}")
    path, filed = find(plant, scenario, name)
    if found := _RANGE.fullmatch(given):
        span, steps = _span(found, filed), int(found["steps"] or _STEPS)
        if not 2 <= steps <= MOST_RUNS:
            raise ValueError(f"a range has from 2 to {MOST_RUNS:,} steps")
        return Parameter(name, path, [span.at(step / (steps - 1)) for step in range(steps)], span)
    with contextlib.suppress(PlantFileError, ValueError):
        values = parse(f"[{given}]", Findings(name))
        if isinstance(values, list) and not re.search(r"\d[a-z]*\.\.|^\+/?-", given):
            json.dumps(values, allow_nan=False)
            return Parameter(name, path, values)
    raise ValueError(f"those are no values; {_FORMS}")


def plan(parameters: Sequence[Parameter], count: int | None, seed: int) -> list[tuple[Any, ...]]:
    """The whole grid, or `count` draws. Raises ValueError."""
    for one, other in itertools.combinations(parameters, 2):
        if all(a == b for a, b in zip(one.path, other.path, strict=False)):
            raise ValueError(f"{one.name} and {other.name} vary the same value; keep one")
    if (size := count or math.prod(len(one.values) for one in parameters)) > MOST_RUNS:
        raise ValueError(
            f"that is {size:,} runs, and the limit is {MOST_RUNS:,}; take fewer, or use --random"
        )
    if count is None:
        return list(itertools.product(*(one.values for one in parameters)))

    def draws(one: Parameter) -> list[Any]:
        # A stream for each, so that more runs, or another parameter, change none of the earlier draws.
        chance = random.Random(f"{seed} {one.path}")
        shares = (chance.random() for _ in range(size))
        if one.span is None:
            return [one.values[int(share * len(one.values))] for share in shares]
        if one.path[-1] == "seed":
            return [int(one.span.low + share * (one.span.high - one.span.low + 1)) for share in shares]
        return list(map(one.span.at, shares))

    return list(zip(*map(draws, parameters), strict=True))
