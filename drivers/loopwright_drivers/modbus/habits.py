"""The habits of an emulated device: what it makes of a write, and what becomes of its outputs by itself."""

import math
from collections.abc import Sequence

from loopwright.core.device import Output
from loopwright.core.durations import to_ns
from loopwright.core.faults import NO_HABITS
from loopwright.core.signals import BAD, Kind, clamp
from loopwright_drivers.modbus.driver import Driven
from loopwright_drivers.modbus.emulator import EmulatedUnit, Place
from loopwright_drivers.modbus.protocol import DEVICE_FAILURE, ILLEGAL_VALUE, ExceptionReply


class EmulatedHabits:
    """Make it once the unit has been filled. `driven` are the outputs that are plain registers or coils."""

    def __init__(
        self, unit: EmulatedUnit, device: str, driven: Sequence[Driven], outputs: Sequence[Output]
    ) -> None:
        self._unit, self._bench = unit, unit.bench
        self._points = [(one.point, unit.bench.habits(one.point.name)) for one in driven]
        self._outputs = {one.port.name: one for one in outputs}
        habits = unit.bench.habits(device)
        self._late_ns, self._patience_ns = to_ns(habits.shows_after), to_ns(habits.fails_safe_after or 0.0)
        self._fails_at_ns: float = self._patience_ns
        unit.answers_after = max(unit.answers_after, habits.answers_after)
        unit.write_gates.append(self._take)
        unit.on_power_loss.append(self._drop_to_zero)
        for point, readback, *_ in driven:
            if not unit.bench.habits(point.name).readback:
                unit.unreadable.update((readback or point).places)
        if self._patience_ns:
            unit.on_request.append(self._note_request)
            unit.bench.on_advance(lambda seconds: self._fail_safe_if_due(self._bench.now_ns + to_ns(seconds)))

    def _take(self, words: dict[Place, int]) -> None:
        for point, habits in self._points:
            if point.places[0] not in words:
                continue
            if self._bench.fault(point.name).refuses:
                raise ExceptionReply(DEVICE_FAILURE)
            if habits is not NO_HABITS and point.places[-1] in words:
                value, quality = point.decode([words[place] for place in point.places])
                if quality is not BAD and habits.refuses(value):
                    raise ExceptionReply(ILLEGAL_VALUE)
                if quality is not BAD and (kept := habits.kept(value)) != value:
                    words.update(zip(point.places, point.encode(kept), strict=True))
        if self._late_ns:
            for place in words.keys() & {place for point, _ in self._points for place in point.places}:
                self._unit.show_until(place, self._bench.clock_ns() + self._late_ns)

    def _drop_to_zero(self) -> None:
        self._fails_at_ns = math.inf  # until it is next spoken to
        for point, _ in self._points:
            value = self._unit.get(point) or False
            span = self._outputs[point.name].port.range  # a live zero lies above a register of zero
            self._drive(point.name, clamp(value, *span) if span else value)

    def _note_request(self) -> None:
        self._fail_safe_if_due(now_ns := self._bench.clock_ns())
        self._fails_at_ns = now_ns + self._patience_ns

    def _fail_safe_if_due(self, now_ns: int) -> None:
        if now_ns > self._fails_at_ns:
            self._fails_at_ns = math.inf
            for point, habits in self._points:
                value = self._outputs[point.name].safe if habits.fails_to is None else habits.fails_to
                if value is not None:
                    self._unit.put(point, value)
                    self._drive(point.name, self._unit.get(point) or False)

    def _drive(self, tag: str, value: float | bool) -> None:
        is_switch = self._outputs[tag].port.kind is Kind.SWITCH
        self._bench.drop(tag, bool(value) if is_switch else float(value))
