"""Why an output or a block is as it is. `why`, `status`, refusals, alarms and replies all ask here.

Nothing here changes any state. Each block speaks for itself through `Block.explain`, and names the signals
that it depends on. This file follows those names upstream, and follows a block's result downstream.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Final, Protocol

from loopwright.core.block import Block
from loopwright.core.component import Refused
from loopwright.core.reasons import Reason, is_bad, reading, readings, spoken
from loopwright.core.roles import CASCADE
from loopwright.core.signals import BAD, GOOD, Feedback, Quality, Signal
from loopwright.core.text import closest, describe_failure
from loopwright.engine.outputs import reasons as words
from loopwright.engine.outputs.facts import Setting
from loopwright.engine.outputs.output import Output
from loopwright.engine.outputs.owner import Outputs
from loopwright.engine.outputs.precedence import NO_VALUE, OWED, REQUEST, WAITING, deciding_rule
from loopwright.plantfile.entries import reference
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.wiring import Wiring

MOST_REASONS: Final = 40
"""Of one block or output, and again of all that lies upstream of it."""
_MOST_STEPS: Final = 200
_LONGEST_TEXT: Final = 1000


class Forced(Protocol):
    inputs: dict[str, float | bool]
    left_ns: dict[str, int]

    def real(self, tag: str) -> tuple[float | bool, Quality]: ...


class Pasts(Protocol):
    def is_stuck(self, name: str) -> bool: ...

    def bad_input(self, name: str) -> str | None: ...


class Why:
    def __init__(
        self, wiring: Wiring, outputs: Outputs, forces: Forced, pasts: Pasts, faulted: Mapping[str, object]
    ) -> None:
        self._wiring, self._layout, self._outputs = wiring, wiring.layout, outputs
        self._forces, self._pasts, self._faulted = forces, pasts, faulted

    def answer(self, name: str) -> list[Reason]:
        """The deciding reason first, and each followed by its causes. Raises Refused for an unknown name."""
        layout = self._layout
        if layout.parameter(name):
            name = layout.owner(name)
        if name not in layout.signals and name not in layout.entries:
            match = None if name.partition(".")[0] in layout.entries else closest(name, self._subjects())
            remedy = f"did you mean {match}?" if match else "name a tag, a block, an interlock or a device"
            if name.partition(".")[0] in layout.entries:
                remedy = layout.remedy(name)
            raise Refused(f"unknown name {name[:200]}; {remedy}")
        return self.followed(self.direct(name), name)

    def _subjects(self) -> list[str]:
        return [*self._layout.entries, *(name for name in self._layout.signals if "." not in name)]

    def followed(self, direct: Iterable[Reason], *explained: str) -> list[Reason]:
        """These reasons, each with what lies upstream of it. However far that goes, none is left out."""
        direct = list(direct)
        found: list[Reason] = []
        visited, said = set(explained), {one.fact for one in direct}
        room = len(direct) + MOST_REASONS

        def follow(reason: Reason) -> None:
            found.append(reason)
            for cause in reason.causes:
                if cause not in visited and len(visited) < _MOST_STEPS and len(said) < room:
                    visited.add(cause)
                    for one in self._as_cause(cause):
                        if one.fact not in said and len(said) < room:
                            said.add(one.fact)
                            follow(one)

        for reason in direct:
            follow(reason)
        return found

    def _as_cause(self, name: str) -> list[Reason]:
        """A parameter, or a measurement that is good, needs no more words than its value."""
        name = reference(name).name
        signal = self._wiring.signals.get(name)
        is_plain_input = self._is_input(name) and name not in self._forces.inputs
        return [] if signal is None or (is_plain_input and signal.quality is GOOD) else self.direct(name)

    def _is_input(self, name: str) -> bool:
        return self._layout.is_tag(name) and name not in self._outputs

    def direct(self, name: str) -> list[Reason]:
        """What decides a tag, a port, a block or a device, without what lies upstream."""
        owner, _, port = name.partition(".")
        if name in self._outputs:
            found = self._of_output(self._outputs[name])
        elif self._is_input(name):
            found = [self._of_input(self._wiring.signals[name])]
        elif owner in self._layout.devices:
            found = list(self._of_device(owner, port))
        elif owner in self._wiring.blocks:
            found = self._of_block(owner, port)
        else:
            found = [Reason(owner, f"{owner} is a model of the plant, and no part of the controller")]
        return distinct(found)[:MOST_REASONS]

    def obstacles(self, name: str) -> list[Reason]:
        return [one for one in self.direct(name) if one.is_obstacle]

    # Outputs

    def _of_output(self, output: Output) -> list[Reason]:
        held = self.holds(output)
        if output.writer is None:
            if held or output.command is None:
                return held or [words.hold(output)]
            text = f"{words.position(output)}, and no block writes it"
            return [Reason(output.name, text, f"to change it: loopwright set {output.name} VALUE")]
        if deciding_rule(output) is not REQUEST or output.link is BAD:
            # Once these are freed, its motor or its loop may still keep it where it is.
            behind = [one for name in output.policy.motors for one in self.direct(name)]
            for name in output.policy.loops:
                behind += [one for one in self.direct(name) if one.is_obstacle or one.remedy]
            return held + behind
        return held + self._of_request(output, output.writer)

    def _of_request(self, output: Output, writer: str) -> list[Reason]:
        source, decider = output.request.name, self._decider(output.request.name)
        if decider != writer:
            text = f"{words.position(output)}, which comes from {decider} through {writer}"
            return [Reason(decider, text, causes=(source,))]
        first, *others = self.direct(source)
        return [first.leading_to(words.position(output)), *others]

    def _decider(self, signal: str) -> str:
        """The loop, motor or other block whose result is passed on to this signal."""
        wiring = self._wiring
        for _ in range(MOST_REASONS):
            block = signal.partition(".")[0]
            if block not in wiring.blocks or wiring.blocks[block].engine_role:
                break
            causes = self.direct(signal)[0].causes
            if len(causes) > 1:
                causes = tuple(one for one in causes if one in wiring.tracked)
            if len(causes) != 1 or causes[0].partition(".")[0] not in wiring.blocks:
                break
            signal = causes[0]
        return signal.partition(".")[0]

    def holds(self, output: Output) -> list[Reason]:
        """Each rule that comes between an output and its request, in the order of the precedence table."""
        if output.is_plain and not output.is_late:
            return []
        writes = list(words.writes(output, self._layout.owner(output.name)))
        found = [self._with_remedy(one) for one in words.trips(output)]
        if output.has_no_value:
            found.append(words.no_value(output))
        if output.waiting:
            found.append(words.wait(output))
        if OWED.applies(output) and (writes or deciding_rule(output) is OWED):
            found += writes or [self.unconfirmed(output)]
        found += map(self._with_remedy, words.gates(output))
        if output.forced is not None:
            found.append(self.of_force(output.name, output.forced))
        if output.writer and output.wanted is None and not output.has_no_value:
            found.append(words.hold(output))
        return distinct(found + writes)

    def unconfirmed(self, output: Output) -> Reason:
        return words.unconfirmed(output, self._layout.owner(output.name))

    def _with_remedy(self, reason: Reason) -> Reason:
        """An interlock gives the remedy with its first reason."""
        first = self._of_block(reason.by, reason.causes[0].partition(".")[2], most=1)[0]
        return replace(reason, remedy=first.remedy)

    def of_force(self, tag: str, value: Setting) -> Reason:
        return words.force(tag, value, self._forces.left_ns.get(tag))

    def why_not_free(self, output: Output, value: Setting | None = None) -> Reason | None:
        """Why a new command would not reach the output now. A wait is no reason, for a command ends it."""
        if output.trip():
            return self._with_remedy(next(words.trips(output)))
        if (gate := output.gate()) and value not in (output.command, gate[1]):
            return self._with_remedy(next(words.gates(output)))
        if output.forced is not None:
            return self.of_force(output.name, output.forced)
        if output.link is BAD:
            return words.unwritable(output, self._layout.owner(output.name))
        if deciding_rule(output, without=WAITING) is NO_VALUE:
            return words.no_value(output)
        return None if output.owed in (None, value) else self.unconfirmed(output)

    def why_not_start(self, motor: str, *, only_failures: bool) -> Reason | None:
        """Of several outputs, one that is held may be idle, as a reverse coil is."""
        outputs = self._outputs.motors[motor].outputs
        if failed := next((one for one in outputs if one.link is BAD), None):
            return words.unwritable(failed, self._layout.owner(failed.name))
        reasons = [] if only_failures else [self.why_not_free(one) for one in outputs]
        return reasons[0] if reasons and all(reasons) else None

    def stopped_outputs(self) -> Iterator[tuple[str, Reason]]:
        """Each output that waits for a command or has no value.

        A motor's wait stands under its first output, or under its own name if it has none.
        """
        for tag, output in self._outputs.items():
            if output.is_plain:
                continue
            if output.is_held_back:
                yield tag, words.wait(output)
            elif output.has_no_value:
                yield tag, words.no_value(output)
        for name, driven in self._outputs.motors.items():
            if driven.motor.waiting:
                yield driven.outputs[0].name if driven.outputs else name, self.direct(f"{name}.held")[0]

    # Inputs and devices

    def _of_input(self, signal: Signal) -> Reason:
        name, device = signal.name, self._layout.owner(signal.name)
        if name in self._forces.inputs:
            reason, (value, quality) = self.of_force(name, self._forces.inputs[name]), self._forces.real(name)
            return replace(
                reason, text=f"{reason.text}; it really is {'bad' if quality is BAD else spoken(value)}"
            )
        if signal.quality is GOOD and not is_bad(signal):
            return Reason(name, f"{name} is {reading(signal)}" + f", as {device} reads it" * bool(device))
        text = f"{name} is bad" if is_bad(signal) else f"{name} is {reading(signal)}, but uncertain"
        kind: Final = "obstacle" if is_bad(signal) else "normal"
        if not device:
            return Reason(name, text, kind=kind)
        online = self._wiring.signals[f"{device}.{ONLINE.name}"]
        if not online.value or device in self._faulted:
            return Reason(name, text, causes=(online.name,), kind=kind)
        if not is_bad(signal):
            return Reason(name, f"{text}: {device} has missed a reading, or doubts it")
        remedy = f"check the sensor of {name} and its wiring"
        return Reason(name, f"{text}: {device} answers, but gives no usable reading", remedy, kind=kind)

    def _of_device(self, name: str, port: str) -> Iterator[Reason]:
        signals, device = self._wiring.signals, self._layout.devices[name]
        if name in self._faulted:
            yield _fault(name)
        if not signals[f"{name}.{ONLINE.name}"].value:
            yield Reason(name, f"{name} is not answering", words.device_remedy(name), kind="obstacle")
        elif port and port != ONLINE.name:
            yield Reason(name, readings([signals[f"{name}.{port}"]]))
        else:
            yield Reason(name, f"{name} is answering")
            for tag in (one.port.name for one in device.inputs if not port):
                if is_bad(signals[tag]):
                    yield self._of_input(signals[tag])
            for tag in (one.port.name for one in device.outputs if not port):
                yield from words.writes(self._outputs[tag], name)

    def bad_origins(self, name: str) -> list[str]:
        signals, origins = self._wiring.signals, []
        pending = [name]
        for one in islice(pending, _MOST_STEPS):
            owner = reference(one).name.partition(".")[0]
            context = self._wiring.contexts.get(owner) if owner not in self._faulted else None
            inputs = [read.name for read in context.inputs() if is_bad(read)] if context else []
            if not inputs and one in signals:
                origins.append(one)
            pending += [read for read in inputs if read not in pending]
        return origins

    # Blocks

    def _of_block(self, name: str, port: str, most: int = MOST_REASONS) -> list[Reason]:
        if name in self._faulted:
            return [_fault(name)]
        block = self._wiring.blocks[name]
        try:
            found = [_checked(one) for one in islice(block.explain(port), most)]
        except Exception as error:
            failure = Reason(
                name, f"{name} could not explain itself: {describe_failure(error)}"[:_LONGEST_TEXT]
            )
            found = [*Block.explain(block, port), failure]
        found = found or list(Block.explain(block, port))
        if name in self._wiring.recurring and found[0].is_obstacle and self._pasts.is_stuck(name):
            bad_input = self._pasts.bad_input(name)
            remedy = f"once {bad_input} is good: " * bool(bad_input) + f"loopwright reset {name}"
            text = f"{name} reads its own past, which is bad"
            return [Reason(name, text, remedy, (bad_input,) if bad_input else (), "obstacle")]
        return found

    def downstream(self, block: str) -> list[Reason]:
        if block in self._outputs.motors:
            return [one for output in self._outputs.motors[block].outputs for one in self.holds(output)]
        found: list[Reason] = []
        pending = [block]
        for name in islice(pending, _MOST_STEPS):
            for result in map(self._wiring.signals.__getitem__, self._layout.results(name)):
                for feedback in result.feedback:
                    reader = self._readers.get(feedback, "")
                    if reader in self._outputs:
                        found += [one for one in self.holds(self._outputs[reader]) if one.is_obstacle]
                    elif reader in self._faulted:
                        found.append(_fault(reader))
                    elif reader in self._wiring.loops:
                        found += self._of_inner_loop(reader)
                    elif reader and reader not in pending:
                        pending.append(reader)
                        found += self._overriding(block, result, reader)
        # A trip of the output outranks the choice of a selector before it.
        return distinct(sorted(found, key=lambda one: one.fact.startswith(f"{block} is overridden")))

    @cached_property
    def _readers(self) -> dict[Feedback, str]:
        """The output or block at the far end of each back-calculation path."""
        wiring = self._wiring
        blocks = {one: name for name, context in wiring.contexts.items() for one in context.answers}
        return blocks | {one: tag for tag, one in wiring.feedback.items()}

    def _of_inner_loop(self, name: str) -> list[Reason]:
        loop = self._wiring.loops[name]
        if loop.actual_mode.value == CASCADE:
            return []
        found = self.obstacles(name)
        if loop.mode.value != CASCADE:
            text = f"its inner loop {name} is in {loop.mode.value}, and not in cascade"
            found.insert(0, Reason(name, text, f"loopwright set {name}.mode cascade", kind="obstacle"))
        return found

    def _overriding(self, block: str, offered: Signal, reader: str) -> list[Reason]:
        if not self._wiring.blocks[reader].chooses:
            return []
        choice = self.direct(reader)[0]
        if choice.is_obstacle or offered.name in choice.causes:
            return []
        winner = self._decider(f"{reader}.out")
        text = f"{block} is overridden by {winner}: {choice.text}"
        return [Reason(winner, text, causes=choice.causes, kind="obstacle")]


def distinct(reasons: Iterable[Reason]) -> list[Reason]:
    """In their order, and each fact once."""
    found: dict[str, Reason] = {}
    for reason in reasons:
        found.setdefault(reason.fact, reason)
    return list(found.values())


def _fault(name: str) -> Reason:
    text = f"{name} has stopped on an error, which the journal names"
    return Reason(name, text, f"loopwright reset {name}", kind="obstacle")


def _checked(reason: Reason) -> Reason:
    """A user's block may give anything. This raises for what is no Reason."""
    texts = {key: str(getattr(reason, key))[:_LONGEST_TEXT] for key in ("by", "text", "remedy", "origin")}
    causes = tuple(map(str, islice(reason.causes, MOST_REASONS)))
    return Reason(**texts, causes=causes, kind=reason.kind)
