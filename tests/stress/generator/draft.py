"""A plant while it is being made up, and the dice that make it."""

import random
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

LONGEST_SCENARIO = 360


def tidy(number):
    number = float(f"{number:.4g}")
    return int(number) if number.is_integer() else number


class Span(NamedTuple):
    """The range in which a number mostly stays."""

    low: float
    high: float

    @property
    def width(self):
        return self.high - self.low

    def at(self, share):
        return tidy(self.low + share * self.width)

    def part(self, share):
        return tidy(share * self.width)


_SPANS = ((Span(0, 100), 12), (Span(0, 10), 2), (Span(0, 1), 1), (Span(-50, 50), 2), (Span(20, 80), 2))


@dataclass
class Signal:
    name: str
    span: Span | None
    """None for a switch."""
    usual: float | bool | None = None
    """For an input that the scenario moves: where it mostly is."""
    handle: str | None = None
    """What an event sets to move it."""
    has_range: bool = False


@dataclass
class Output(Signal):
    safe: float | bool | str = False
    trip_values: list = field(default_factory=list)
    restarts: list = field(default_factory=list)
    """The events with which an operator would put it back to work after a trip."""


@dataclass
class Episode:
    """Something that may happen in a scenario: `begin`, a while later `end`, and then `afterwards`."""

    begin: dict
    end: dict | None
    afterwards: list


class Draft:
    def __init__(self, seed):
        self.dice = random.Random(f"plant {seed}")
        self.header, self.tasks, self.devices = {}, {}, []
        self.blocks, self.interlocks, self.alarms, self.models = {}, {}, {}, {}
        self.inputs, self.outputs = [], []
        self.results = []
        """The results of the blocks that are complete. Reading one of these can close no cycle."""
        self.unfinished = []
        """The results of the blocks that are still being wired. Only `previous()` may read these."""
        self.start_up, self.episodes = [], []
        self.timed = []
        """Pairs of a time in seconds and an event, for every scenario that lasts so long."""
        self.room = self.pick(2, 3, 4, 5, 6, 7, 8, 9)
        """How many more blocks it should have."""
        self._spans = [self.weighted(_SPANS), self.weighted(_SPANS)]
        self._counts = Counter()
        self._style = self.pick("usual", "usual", "narrow")
        self._liking = {}

    @property
    def period(self):
        return self.tasks["main"]

    def name(self, stem):
        self._counts[stem] += 1
        return f"{stem}{self._counts[stem]}"

    def span(self):
        return self._spans[self.chance(0.2)]

    def chance(self, probability):
        return self.dice.random() < probability

    def pick(self, *choices):
        return self.dice.choice(choices)

    def weighted(self, pairs):
        choices, weights = zip(*pairs, strict=True)
        return self.dice.choices(choices, weights)[0]

    def liking(self, feature):
        """How much more than usually this plant has of a block type or a key.

        A narrow plant has much of a few features and little of the rest, so that rare ones meet one another
        (swarm testing: Groce and others, 2012).
        """
        if self._style == "usual":
            return 1
        return self._liking.setdefault(feature, self.pick(0.2, 0.2, 1, 8))

    def weight_of(self, recipe):
        """In a narrow plant, a rare type is as likely to be liked as a common one."""
        usual = recipe.weight if self._style == "usual" else recipe.weight**0.3
        return usual * self.liking(recipe.make) ** 2

    def seconds(self, *choices):
        return f"{self.pick(*choices):g}s"

    def within(self, span):
        """A working value, well inside the span."""
        return span.at(self.pick(0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8))

    def maybe(self, probability, **keys):
        """These keys or none. Give a function for a value that adds to the plant, so that it is made only if used."""
        if not self.chance(1 - (1 - probability) ** self.liking(tuple(keys))):
            return {}
        return {key.rstrip("_"): value() if callable(value) else value for key, value in keys.items()}

    def every(self, interval, event):
        self.timed += [(at, event) for at in range(0, LONGEST_SCENARIO, interval)]

    def now_and_then(self, begin, end=None, afterwards=()):
        self.episodes.append(Episode(begin, end, list(afterwards)))

    def offset_now_and_then(self, name, offset):
        self.now_and_then({"fault": {name: {"offset": offset}}}, {"fault": {name: {}}})

    def set_now_and_then(self, name, value, back=None):
        self.now_and_then({"set": {name: value}}, None if back is None else {"set": {name: back}})
