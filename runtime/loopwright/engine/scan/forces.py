"""Forced tags. An output's force is obeyed by the output itself; an input's replaces what was read."""

from collections.abc import Collection, Mapping
from typing import Any

from loopwright.core.component import Refused
from loopwright.core.config import coerce
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.signals import UNCERTAIN, Quality
from loopwright.core.state import Stateful
from loopwright.engine.outputs.output import Output
from loopwright.plantfile.guards import guards_by_input
from loopwright.plantfile.layout import Role
from loopwright.plantfile.wiring import Wiring


def not_forced(tag: str) -> str:
    return f"{tag} is not forced"


class Forces(Stateful):
    """A forced input is uncertain: it was not measured, and nothing may learn from it."""

    state = ("inputs", "left_ns", "_readings", "_were_safe")

    def __init__(self, wiring: Wiring, outputs: Mapping[str, Output]) -> None:
        self._wiring, self._outputs = wiring, outputs
        self.guards = guards_by_input(wiring.layout)
        self.inputs: dict[str, float | bool] = {}
        self.left_ns: dict[str, int] = {}
        """For those that expire."""
        self._readings: dict[str, list[Any]] = {}  # what each forced input really is
        self._were_safe: list[str] = []  # the outputs with no writer that a force has taken from safe

    def listed(self) -> dict[str, dict[str, Any]]:
        outputs = {tag: one.forced for tag, one in self._outputs.items() if one.forced is not None}
        return {
            tag: {"value": value, "left": self.left_ns[tag] / NS if tag in self.left_ns else None}
            for tag, value in (self.inputs | outputs).items()
        }

    def force(self, tag: str, value: float | bool | None, seconds: float | None) -> None:
        """Raises Refused."""
        layout = self._wiring.layout
        declared = layout.signals.get(tag)
        if declared is None:
            raise Refused(f"unknown signal {tag}; {layout.remedy(tag)}")
        if tag not in self._outputs and declared.role is not Role.INPUT and tag not in layout.model_outputs:
            raise Refused(f"{tag} is {declared.role.value}; only an input or output tag can be forced")
        if value is None:
            self._release(tag)
            return
        if seconds == 0:
            raise Refused("a force must last for some time")
        try:
            checked: Any = (
                layout.output_value(tag, value) if tag in self._outputs else coerce(declared.port, value)
            )
        except ValueError as error:
            raise Refused(str(error)) from None
        if tag in self._outputs:
            output = self._outputs[tag]
            if output.forced is None:
                self._were_safe = [one for one in self._were_safe if one != tag]
                self._were_safe += [tag] * (not output.writer and output.command == output.safe)
            output.force(checked)
        else:
            span = declared.port.range
            if span and not min(span) <= checked <= max(span):
                raise Refused(
                    f"{checked:g} is outside the range of {tag}; give {min(span):g} to {max(span):g}"
                )
            seconds = self._as_a_bypass(tag, seconds)
            self.inputs[tag] = checked
        self.left_ns.pop(tag, None)
        if seconds is not None:
            self.left_ns[tag] = to_ns(seconds)

    def _as_a_bypass(self, tag: str, seconds: float | None) -> float | None:
        """How long the force may last. It blinds every cause and permissive that depends on the input."""
        guards = self.guards.get(tag, {})
        if closed := [name for name, longest in guards.items() if longest is None]:
            raise Refused(
                f"forcing {tag} would bypass {closed[0]}, and the plant file allows no bypass of that"
            )
        longest = min((one for one in guards.values() if one), default=None)
        if longest is not None and seconds is not None and seconds > longest:
            raise Refused(f"forcing {tag} is a bypass, which may last for at most {format_duration(longest)}")
        return seconds or longest

    def _release(self, tag: str) -> None:
        if tag not in self.listed():
            raise Refused(not_forced(tag))
        self.left_ns.pop(tag, None)
        if tag in self._outputs:
            self.release_output(tag)
        else:
            del self.inputs[tag]

    def release_output(self, tag: str) -> None:
        """An output that no block writes stays as the force left it, unless it was safe before."""
        self._outputs[tag].force(None)
        if tag in self._were_safe:
            self._were_safe.remove(tag)
            self._outputs[tag].make_safe()

    def succeed(self, old: "Forces", same_tags: Collection[str]) -> None:
        """In a reload, once the outputs have their state. A force lasts unless the new file forbids it."""
        self._were_safe = [tag for tag in old._were_safe if tag in same_tags]
        for tag, force in old.listed().items():
            try:
                if tag not in same_tags:
                    raise Refused("its tag has changed")
                self.force(tag, force["value"], force["left"])
            except Refused as refusal:
                if tag in self._outputs:
                    self.release_output(tag)
                self._wiring.reports.append(("warning", tag, f"its force has ended: {refusal}"))

    def run_down(self, elapsed_ns: int) -> None:
        for tag in list(self.left_ns):
            self.left_ns[tag] -= elapsed_ns
            if tag in self._outputs and self._outputs[tag].forced is None:
                del self.left_ns[tag]
            elif self.left_ns[tag] <= 0:
                self._release(tag)
                self._wiring.reports.append(("warning", tag, "its force has expired"))

    def real(self, tag: str) -> tuple[float | bool, Quality]:
        signal = self._wiring.signals[tag]
        value, quality = self._readings.get(tag, (signal.value, signal.quality))
        return value, Quality(quality)

    def lift(self) -> None:
        """Before new readings come in, put the last real ones back: an instrument builds on them."""
        for tag, (value, quality) in self._readings.items():
            signal = self._wiring.signals[tag]
            signal.value, signal.quality = value, Quality(quality)
        self._readings = {}

    def impose(self) -> None:
        for tag, forced in self.inputs.items():
            signal = self._wiring.signals[tag]
            self._readings[tag] = [signal.value, int(signal.quality)]
            signal.value, signal.quality = forced, UNCERTAIN
