"""What an applied command has yet to bring about, and what each part of that waits for."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Final, NamedTuple

from loopwright.core.reasons import Reason
from loopwright.core.signals import BAD, GOOD
from loopwright.engine.outputs.output import Output
from loopwright.engine.outputs.precedence import FORCE
from loopwright.engine.outputs.why import MOST_REASONS, distinct
from loopwright.engine.scan.commands import Bypass, Command, Force, Reset, Set
from loopwright.engine.scan.state import ControllerState

_MOST_SAID: Final = 3


class Effects(NamedTuple):
    """As they stand after the scan that applied the command."""

    obstacles: list[list[Reason]]
    """Each is followed by its causes."""
    writes: Mapping[str, Reason]
    """The outputs that it reaches, each with what to say if its device does not confirm the write."""

    def waits(self, unconfirmed: Collection[str]) -> tuple[str, list[Reason]]:
        """In a few words, and in full. The pollers know better than the scan which writes have arrived."""
        in_doubt = {one.fact for one in self.writes.values()}
        chains = [[reason] for tag, reason in self.writes.items() if tag in unconfirmed]
        chains = [*(one for one in self.obstacles if one[0].fact not in in_doubt), *chains][:MOST_REASONS]
        words = "; and ".join(str(chain[0]) for chain in chains[:_MOST_SAID])
        more = f"; and {len(chains) - _MOST_SAID} more" * (len(chains) > _MOST_SAID)
        return words + more, distinct(one for chain in chains for one in chain)[: 2 * MOST_REASONS]


def effects_of(controller: ControllerState, command: Command) -> Effects:
    inquiry = _Inquiry(controller)
    obstacles = distinct(inquiry.obstacles(command))[:MOST_REASONS]
    writes = {
        output.name: controller.why.unconfirmed(output)
        for output in inquiry.reached
        if not (output.is_ideal or output.command is None or output.link is BAD)
    }
    followed = [controller.why.followed([one]) for one in obstacles[:_MOST_SAID]]
    return Effects(followed + [[one] for one in obstacles[_MOST_SAID:]], writes)


class _Inquiry:
    def __init__(self, controller: ControllerState) -> None:
        self._controller, self._why = controller, controller.why
        self._outputs, self._wiring = controller.outputs, controller.wiring
        self.reached: list[Output] = []

    def obstacles(self, command: Command) -> Iterator[Reason]:
        match command:
            case Set(values):
                for name in values:
                    yield from self._after_set(name)
            case Force(tag, value) if tag in self._outputs:
                yield from (self._of_output if value is None else self._of_force)(self._outputs[tag])
            case Reset(name):
                yield from self._after_reset(name)
            case Bypass(name, seconds) if seconds != 0:
                yield from self._after_reset(name.partition(".")[0])

    def _after_set(self, name: str) -> Iterable[Reason]:
        """A tuning or a set point is in force at once, whatever the output does."""
        wiring, (owner, _, key) = self._wiring, name.partition(".")
        if name in self._outputs:
            return self._of_output(self._outputs[name])
        if owner in wiring.loops:
            return self._of_loop(owner) if key in ("mode", "out") else ()
        if owner in wiring.motors:
            return self._of_motor(owner, must_run=key == "start") if key in ("start", "stop") else ()
        is_entry = name in wiring.signals or (owner in wiring.blocks and key in wiring.blocks[owner].operated)
        return self._of_block(owner) if is_entry else ()

    def _after_reset(self, name: str) -> Iterator[Reason]:
        wiring = self._wiring
        if name in self._outputs:
            yield from self._of_freed(self._outputs[name])
        elif name in wiring.interlocks:
            for tag in wiring.blocks[name].config.outputs:
                yield from self._of_freed(self._outputs[tag])
        elif name in wiring.motors:
            yield from self._of_motor(name, must_run=True)
        else:
            yield from self._of_loop(name) if name in wiring.loops else self._of_block(name)

    def _of_freed(self, output: Output) -> Iterator[Reason]:
        """Whoever resets a trip expects its motors back, but one without `run` needs a start."""
        self.reached.append(output)
        if not output.policy.motors:
            yield from (one for one in self._why.holds(output) if one.is_obstacle)
        for name in output.policy.motors:
            is_held = self._wiring.signals[f"{name}.held"].value
            yield from self._of_motor(name, must_run=not (self._wiring.motors[name].has_logic or is_held))

    def _of_loop(self, name: str) -> list[Reason]:
        self.reached += self._outputs.decided_by(name)
        return self._why.obstacles(name)

    def _of_motor(self, name: str, *, must_run: bool) -> list[Reason]:
        self.reached += self._outputs.motors[name].outputs
        if must_run and not self._wiring.motors[name].out.value:
            return [one for one in self._why.direct(name) if one.is_obstacle or one.by == name]
        return self._why.obstacles(name)

    def _of_block(self, name: str) -> Iterator[Reason]:
        for output in self._outputs.decided_by(name):
            yield from self._of_output(output)
        for motor in self._outputs.motors_run_by(name):
            yield from self._of_motor(motor, must_run=False)

    def _of_output(self, output: Output) -> list[Reason]:
        """An output that has what is asked of it waits for nothing, whoever holds it there."""
        self.reached.append(output)
        wanted, command = output.wanted, output.command
        has_it = wanted is not None and command is not None and output.is_one_of(command, wanted)
        is_tracked = bool(output.policy.loops) or output.writer is None  # its request follows what holds it
        has_it &= not (is_tracked and (output.is_overridden or output.waiting))
        if has_it and (output.link is GOOD or output.evidence == command):
            return []
        return [
            one for one in self._why.holds(output) if one.is_obstacle and (one.kind == "write" or not has_it)
        ]

    def _of_force(self, output: Output) -> list[Reason]:
        self.reached.append(output)
        if output.rule is FORCE and output.evidence == output.forced:
            return []
        outranking = (one for one in self._why.holds(output) if one.is_obstacle)
        own = self._why.of_force(output.name, output.forced) if output.forced is not None else None
        return [one for one in outranking if one != own and (one.kind == "write" or output.rule is not FORCE)]
