"""Random typed dataflow: whatever needs a number or a switch gets a new block, an input or an old signal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from stress.generator.draft import Draft, Output, Signal, Span
from stress.generator.tags import free_number, free_switch, measurement_of, new_output

_DEEPEST = 4


class Recipe(NamedTuple):
    type_name: str
    gives: str
    """`number` or `switch`."""
    weight: float
    family: str | None
    """`loop`, `filter` and `total` can be asked for by name. A `prompt` block runs only on the fastest task."""
    port: str
    make: Callable


BLOCK_RECIPES = []


def recipe(type_name, gives, weight, family=None, port="out"):
    """Registers `make(draft, slot)`, which returns a block's keys. `slot` gives it things to read."""

    def register(make):
        BLOCK_RECIPES.append(Recipe(type_name, gives, weight, family, port, make))
        return make

    return register


@dataclass
class Slot:
    """The place in the plant where a block is wanted."""

    draft: Draft
    span: Span | None = None
    """The span that its result should have. None for a switch."""
    drives: Output | None = None
    """The output at the end of its chain, if there is one."""
    depth: int = 0
    name: str = ""
    writes: Output | None = None
    """That output, if this block is its writer."""
    usually: bool = True
    """For a switch: what it should be for most of the time."""
    given: Signal | None = None
    """What it must take as its main input."""

    def block(self, span, family=None, **place):
        """Add a block behind this one, and give its result."""
        draft, gives = self.draft, "switch" if span is None else "number"
        fit = [one for one in BLOCK_RECIPES if one.gives == gives and family in (None, one.family)]
        if place.get("writes"):
            fit = [one for one in fit if one.port.startswith("out")]
        chosen = draft.weighted((one, draft.weight_of(one)) for one in fit)
        name = draft.name(chosen.type_name.replace("-", "_"))
        slot = replace(Slot(draft, span, self.drives, self.depth + 1, name), **place)
        result = Signal(f"{name}.{chosen.port}", span)
        draft.room -= 1
        draft.unfinished.append(result)
        keys = {"type": chosen.type_name, **chosen.make(draft, slot)}
        if slot.writes:
            keys.setdefault("out", slot.writes.name)
        if "slow" in draft.tasks and (chosen.family == "loop" or draft.chance(0.3)):
            keys["task"] = draft.pick("main", "slow") if chosen.family != "prompt" else "main"
        draft.blocks[name] = keys
        draft.results.append(draft.unfinished.pop())
        return result

    def _grows(self, probability):
        return self.draft.room > 0 and self.depth < _DEEPEST and self.draft.chance(probability)

    def _old(self, signals, span, probability):
        fit = [one for one in signals if one.span == span]
        return self.draft.pick(*fit) if fit and self.draft.chance(probability) else None

    def reading(self, span):
        return self._old(self.draft.inputs, span, 0.4) or free_number(self.draft, span)

    def number(self, span=None):
        """The name of any number."""
        span = span or self.span or self.draft.span()
        if self.given:
            given, self.given = self.given, None
            return given.name
        if self._grows(0.6):
            return self.block(span).name
        return (self._old(self.draft.results, span, 0.3) or self.reading(span)).name

    def demand(self, span=None):
        """A number for a block that relays: often a loop's output."""
        if not self.given and self.drives and self._grows(0.5):
            return self.block(span or self.span, "loop").name
        return self.number(span)

    def measurement(self, span, rises):
        """A signal that answers to the output that this block drives, sometimes through a filter."""
        closed = self.drives and self.draft.chance(0.85)
        signal = measurement_of(self.draft, self.drives, span, rises) if closed else self.reading(span)
        return self.block(span, "filter", given=signal) if self._grows(0.2) else signal

    def earlier(self, span):
        """`previous()` of any block or output, even of one that reads this block. None if there is none."""
        draft = self.draft
        signal = self._old([*draft.results, *draft.unfinished, *draft.outputs], span, 1)
        return signal and f"previous({signal.name})"

    def threshold(self, usually):
        """A comparison that is mostly `usually`, and what ends it with some hysteresis."""
        draft, span = self.draft, self.draft.span()
        if self._grows(0.2):
            signal = self.block(span, draft.pick("total", "total", "filter", None), drives=None)
        else:
            signal = self._old(draft.results, span, 0.15) or self.reading(span)
        is_high = draft.chance(0.6) or signal.handle is None
        limit, beyond, clear = map(span.at, (0.8, 0.95, 0.7) if is_high else (0.2, 0, 0.3))
        if signal.handle:
            draft.set_now_and_then(signal.handle, beyond, signal.usual)
        elif signal in draft.inputs:  # a measurement, which may rest at 85 % of its span
            limit = span.at(0.88)
            draft.offset_now_and_then(signal.name, span.part(0.35))
        elif usually and draft.chance(0.4):
            is_high, limit, clear = False, span.at(0.2), span.at(0.3)
        if self._grows(0.05):
            name = draft.name("limit")
            draft.blocks[name], draft.room = {"type": "value", "value": limit, "limits": span}, draft.room - 1
            limit = f"{name}.out"
        holds, ends = "><" if is_high != usually else "<>"
        return f"{signal.name} {holds} {limit}", f"{signal.name} {ends} {clear}"

    def condition(self, usually=None):
        """An expression that is `usually` for most of the time, and that the scenario turns now and then."""
        draft = self.draft
        usually = self.usually if usually is None else usually
        if self._grows(0.3):
            return self.block(None, usually=usually).name
        if draft.chance(0.08):
            first, second = self.condition(usually), self.condition(usually)
            return f"({first}) {draft.pick('and', 'or')} ({second})"
        if usually and (old := self._old(draft.results, None, 0.15)):
            return old.name
        if usually and draft.outputs and draft.chance(0.1) and (running := self._old(draft.outputs, None, 1)):
            return f"previous({running.name})"
        if draft.chance(0.5):
            return self.threshold(usually)[0]
        contacts = [one for one in draft.inputs if one.handle]
        if contact := self._old(contacts, None, 0.25):
            draft.set_now_and_then(contact.handle, not contact.usual, contact.usual)
        contact = contact or free_switch(draft, usually != draft.chance(0.25))
        return contact.name if contact.usual == usually else f"not {contact.name}"

    def further_output(self, span):
        """Another output for a block that writes several."""
        self.draft.outputs.append(new_output(self.draft, span))
        return self.draft.outputs[-1]

    def on_restart(self, event):
        """An operator gives this command at the start, and again after a trip."""
        self.draft.start_up.append(event)
        if self.drives:
            self.drives.restarts.append(event)


def _operate_by_hand(draft, output):
    working = output.safe is not True if output.span is None else draft.within(output.span)
    Slot(draft, drives=output).on_restart({"set": {output.name: working}})
    other = not working if output.span is None else draft.pick(output.span.low, draft.within(output.span))
    draft.set_now_and_then(output.name, other, working)


def add_driven_outputs(draft):
    # A device that can only drive numbers would otherwise often be left with no tag.
    spans = [draft.span() for device in draft.devices if device.carries == ("number_output",)]
    while spans or not draft.outputs or (draft.room > 1 and len(draft.outputs) < 4 and draft.chance(0.8)):
        output = new_output(draft, spans.pop() if spans else draft.pick(None, draft.span()))
        if draft.chance(0.12):
            _operate_by_hand(draft, output)
        else:
            Slot(draft, drives=output).block(output.span, writes=output, usually=output.safe is not True)
        draft.outputs.append(output)


def add_watched_blocks(draft):
    while len(draft.blocks) < 2 or (draft.room > 0 and draft.chance(0.5)):
        Slot(draft).block(draft.pick(None, draft.span(), draft.span()))
