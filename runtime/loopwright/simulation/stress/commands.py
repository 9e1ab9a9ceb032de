"""The commands that an operator could sensibly give to a plant, worked out from its layout."""

from collections.abc import Callable
from functools import partial
from typing import Any

from loopwright.core.config import Ref
from loopwright.core.signals import Kind
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.layout import Role
from loopwright.simulation.stress.case import RawEvent, spelt
from loopwright.simulation.stress.draws import Draws
from loopwright.simulation.stress.survey import rounded


class Operator:
    def __init__(self, draws: Draws) -> None:
        self._draws, self._layout = draws, draws.survey.layout
        layout = self._layout
        self._orders: dict[str, list[Callable[[], RawEvent]]] = {}
        """For each block, output, interlock or device. One that is listed twice is twice as likely."""
        self._starts: dict[str, Callable[[], RawEvent]] = {}
        for tag, outlet in layout.outlets.items():
            self._offer(tag, partial(dict, reset=tag))
            if outlet.writer is None:
                self._offer(tag, partial(self._set, tag), 4)
                self._starts[tag] = partial(self._switch_on, tag, tag)
        for name, declared in layout.signals.items():
            if declared.role is Role.PORT and declared.port.settable:
                self._offer(declared.owner, partial(self._set, name), 3 if declared.port.button else 1)
        for entry in layout.section("blocks"):
            self._offer_for_block(entry)
        for entry in layout.section("devices"):
            if entry.name in self._orders:
                self._offer(entry.name, partial(dict, reset=entry.name))
        for entry in layout.section("interlocks"):
            self._offer(entry.name, partial(dict, reset=entry.name), 3)
            for name, guard in entry.config.guards().items():
                if guard.bypass:
                    self._offer(entry.name, partial(self._bypass, f"{entry.name}.{name}", guard.bypass))

    def _offer(self, subject: str, order: Callable[[], RawEvent], weight: int = 1) -> None:
        self._orders.setdefault(subject, []).extend([order] * weight)

    def _offer_for_block(self, entry: Entry) -> None:
        name, layout = entry.name, self._layout
        if all(f"{name}.{port}" in layout.signals for port in ("mode", "out", "sp")):
            self._offer(name, partial(self._manual, name), 3)
            wired = isinstance(entry.values.get("sp"), Ref)
            self._offer(name, partial(dict, set={f"{name}.mode": "cascade" if wired else "auto"}), 2)
            if entry.values.get("mode") == "manual":
                self._starts[name] = partial(self._manual, name)
        if (start := layout.signals.get(f"{name}.start")) and start.port.button:
            self._starts[name] = partial(self._set, f"{name}.start")
            self._offer(name, self._starts[name], 2)
        if layout.parameter(f"{name}.value") and f"{name}.out" in layout.signals:
            self._offer(name, partial(self._set, f"{name}.value", f"{name}.out"), 4)
            self._starts[name] = partial(self._switch_on, f"{name}.value", f"{name}.out")
        if name in self._orders:
            self._offer(name, partial(dict, reset=name))
            if numbers := [one for one in layout.parameters(name) if _number(entry, one) is not None]:
                self._offer(name, partial(self._retune, entry, numbers))

    def command(self) -> RawEvent:
        if not self._orders or self._draws.chance(0.03):
            return {"ack": "all"}
        return self._draws.random.choice(self._orders[self._draws.among(list(self._orders))])()

    def start_up(self, most: int) -> list[RawEvent]:
        """Commands that set things going. Little can go wrong in a plant that stands still."""
        names = dict.fromkeys(self._draws.among(list(self._starts)) for _ in range(most) if self._starts)
        return [self._starts[name]() for name in names]

    def _switch_on(self, name: str, shown_by: str) -> RawEvent:
        is_switch = self._layout.signals[shown_by].port.kind is Kind.SWITCH
        return {"set": {name: is_switch or self._value(shown_by)}}

    def _value(self, signal: str) -> Any:
        is_button = self._layout.signals[signal].port.button
        return is_button or self._draws.survey.value_for(signal, self._draws.random)

    def _set(self, name: str, shown_by: str | None = None) -> RawEvent:
        return {"set": {name: self._value(shown_by or name)}}

    def _manual(self, loop: str) -> RawEvent:
        return {"set": {f"{loop}.mode": "manual", f"{loop}.out": self._value(f"{loop}.out")}}

    def _retune(self, entry: Entry, names: list[str]) -> RawEvent:
        name = self._draws.random.choice(names)
        value = rounded((_number(entry, name) or 0) * self._draws.random.choice((0.9, 1.1)))
        # The file must load even if the value is out of range. Shrinking puts this key right.
        return {"set": {name: value}, "refused": True}

    def _bypass(self, guard: str, longest: float) -> RawEvent:
        ms = 0 if self._draws.chance(0.2) else min(self._draws.length(), int(longest * 1000))
        return {"bypass": {guard: spelt(ms)}}


def _number(entry: Entry, parameter: str) -> float | None:
    """Its value, if the file gives it as a plain number."""
    key = parameter.partition(".")[2]
    is_plain = type(entry.raw.get(key)) in (int, float) and isinstance(entry.values.get(key), float)
    return float(entry.raw[key]) if is_plain and key != "value" else None
