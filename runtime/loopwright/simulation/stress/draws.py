"""The chance choices of one run: which things it favours, when an upset comes, and how long it lasts."""

import math
from collections.abc import Sequence
from random import Random
from typing import Final

from loopwright.simulation.stress.survey import Survey

_JUST_AFTER_MS: Final = (0, 1, 1, 2, 2, 3, 4, 5, 6, 8, 11, 15)  # a round trip is 1, a commit 5, its answer 10
_STRADDLING: Final = (0.5, 0.8, 0.95, 1.0, 1.05, 1.2, 1.5, 2.0, 3.0)
_FAVOUR: Final = 10


def two_figures(ms: float) -> int:
    return max(1, round(float(f"{ms:.2g}")))


class Draws:
    """Times are whole milliseconds, from 0 to `last`.

    A run favours what decides one output, and a few other names, so that its upsets meet one another
    (swarm testing: Groce and others, 2012).
    """

    def __init__(self, survey: Survey, random: Random, last: int) -> None:
        self.survey, self.random, self.last = survey, random, last
        self._scan = survey.plant.fastest_period * 1000
        self._favoured = survey.around(random.choice(survey.outputs)) if survey.outputs else set()
        self._weights: dict[str, float] = {}
        self._times = [time for time in survey.times if time < last] or [1]
        self._laid: list[int] = []
        self._spans: list[tuple[int, int]] = []
        self._seen: dict[str, list[int]] = {}

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def among(self, names: Sequence[str]) -> str:
        for name in names:
            if name not in self._weights:
                is_favoured = name in self._favoured or name.partition(".")[0] in self._favoured
                self._weights[name] = (0.05 + self.random.random() ** 2) * (_FAVOUR if is_favoured else 1)
        return self.random.choices(names, [self._weights[name] for name in names])[0]

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return math.exp(self.random.uniform(math.log(low), math.log(max(low, high))))

    def near(self, ms: float) -> int:
        return two_figures(ms * self.random.choice(_STRADDLING))

    def length(self) -> int:
        """From under one scan to half of the run, and mostly beside one of the plant's own times."""
        longest = max(self.last / 2, 1)
        if self.chance(0.6):
            ms: float = self.near(self.random.choice(self._times))
        elif self.chance(0.6):
            ms = self.between(self._scan, 20 * self._scan)
        else:
            ms = self.between(self._scan / 5, longest)
        return two_figures(min(ms, longest))

    def length_from(self, start: int) -> int:
        """As `length`; but what begins during another upset often ends before that does."""
        rooms = [end - start for begin, end in self._spans if begin <= start < end - self._scan]
        if rooms and self.chance(0.5):
            return two_figures(self.random.uniform(self._scan, self.random.choice(rooms)))
        return self.length()

    def note(self, start: int, length: int = 0) -> None:
        """An event has been laid here. Later ones are aimed at its start, its course and its end."""
        self._spans.append((start, start + length))
        course = [start + self.random.randrange(length), start + length] if length else []
        self._laid += [time for time in (start, *course) if time <= self.last]

    def note_changes(self, changes: dict[str, list[int]]) -> None:
        """The times at which each of these signals changed in a trial run."""
        self._seen = changes

    def moment(self) -> int:
        random = self.random
        if self._seen and self.chance(0.25):
            time = random.choice(self._seen[self.among(list(self._seen))])
        elif self._laid and self.chance(0.8):
            time = random.choice(self._laid[-4:] if self.chance(0.65) else self._laid)
        else:
            return self.scan_at(random.uniform(0, 0.9 * self.last))
        scan, way = self.scan_at(time), random.random()
        if way < 0.12:
            time += random.choice(_JUST_AFTER_MS)
        elif way < 0.37:
            time = scan + random.choice(_JUST_AFTER_MS)
        elif way < 0.47:
            time = scan - random.choice((1, round(self._scan), self.length()))
        elif way < 0.72:
            time = self.scan_at(scan + random.randint(1, 4) * self._scan) + random.choice((0, 0, 1, 2, 6))
        else:
            time = self.scan_at(time + self.length())
        return time if 0 <= time <= self.last else self.scan_at(random.uniform(0, self.last))

    def scan_at(self, ms: float) -> int:
        """The first scan at or after that time, or else the last."""
        return min(round(math.ceil(round(ms / self._scan, 6)) * self._scan), self.last)
