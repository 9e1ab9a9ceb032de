"""Carrying out commands. Each is checked against role, type and limits, and applied or refused whole."""

from dataclasses import replace
from typing import Any

from loopwright.core.block import Block
from loopwright.core.component import Refused
from loopwright.core.events import Change
from loopwright.core.signals import BAD, GOOD
from loopwright.core.text import show_value, suggest
from loopwright.engine.scan.bump import Bumps
from loopwright.engine.scan.commands import (
    ROLES,
    Ack,
    Bump,
    Bypass,
    Command,
    EndBump,
    Force,
    Reset,
    Role,
    Service,
    Set,
    Shelve,
    Trouble,
)
from loopwright.engine.scan.limit_moves import LimitMoves
from loopwright.engine.scan.repeated_writes import as_meant, is_in_force, is_order, would_start
from loopwright.engine.scan.state import ControllerState


def obey(controller: ControllerState, bumps: Bumps, command: Command) -> str | None:
    """Gives None if it was applied, or else why it was refused. Either way it gives an event."""
    if isinstance(command, Trouble):
        controller.alarms.troubles.pop(command.name, None)
        if command.message is not None:
            controller.alarms.troubles[command.name] = command.message
        return None
    reports, by = controller.wiring.reports, f"{command.who}: " * bool(command.who)
    place = len(reports)  # the command comes before whatever follows from it
    given = command.values if isinstance(command, Set) else {}
    renewed = {name for name in given if _is_routine(controller, name, command)}
    owners = (name.partition(".")[0] for name in given)
    loops = {name: controller.wiring.loops[name] for name in owners if name in controller.wiring.loops}
    limit_moves, only_repeats = LimitMoves(loops), False
    try:
        needed = _role_needed(controller, command)
        if ROLES.index(command.role) < ROLES.index(needed):
            raise Refused(f"that needs the role of {needed}")
        only_repeats = isinstance(command, Set) and bool(given) and given.keys() <= {*command.repeated}
        changes = _apply(controller, bumps, command)
    except Refused as refusal:
        message = f"{by}{command} refused: {refusal}"
        reports.append(("warning", "command", message, command.who, (), only_repeats))
        return str(refusal)
    was, routine = "", False
    if isinstance(command, Set):
        controller.setters |= dict.fromkeys(given, command.who)
        routine = all(change.name in renewed for change in changes)
        if changes:
            command = replace(command, values={change.name: change.new for change in changes})
            was = f" (was {', '.join(show_value(change.old) for change in changes)})"
            was += "".join(f"; {move}" for move in limit_moves.made_by(loops, given))
    reports.insert(place, ("info", "command", f"{by}{command}{was}", command.who, changes, routine))
    return None


def _is_routine(controller: ControllerState, name: str, command: Command) -> bool:
    signal = controller.signals.get(name)
    is_renewed = signal is not None and signal.port.renewed and signal.quality is GOOD
    return is_renewed and controller.setters.get(name) == command.who


def _role_needed(controller: ControllerState, command: Command) -> Role:
    if isinstance(command, Set):
        layout = controller.plant.layout
        for name in command.values:
            block, key = controller.wiring.blocks.get(layout.owner(name)), name.partition(".")[2]
            if block and (key in block.engineered or (layout.parameter(name) and key not in block.operated)):
                return "engineer"
    # Anyone who may operate may put a protection back.
    ends = (isinstance(command, Bypass) and command.seconds == 0) or (
        isinstance(command, Service) and command.in_service
    )
    return "engineer" if isinstance(command, Force | Bypass | Service | Bump) and not ends else "operator"


def _apply(controller: ControllerState, bumps: Bumps, command: Command) -> tuple[Change, ...]:
    alarms = controller.alarms
    match command:
        case Set():
            changes = _set(controller, command)
            bumps.give_way(command.values)
            return changes
        case Force(tag, value, seconds):
            was = controller.forces.listed().get(tag, {}).get("value")
            controller.forces.force(tag, value, seconds)
            return (Change(tag, was, value),)
        case Bypass(name, seconds):
            return (_bypass(controller, name, seconds),)
        case Bump():
            bumps.begin(command)
            return (Change(command.loop, None, None),)
        case EndBump(token, reason):
            if (run := bumps.run) is None or run.token != token:
                raise Refused("that test is not under way")
            bumps.end(reason[:200])
            return ()
        case Reset(name):
            _reset(controller, name)
            return (Change(name, None, None),)
        case Ack(name):
            chosen = {name: alarms.find(name)} if name is not None else alarms.all()
            acknowledged = tuple(
                Change(key, True, False) for key, one in chosen.items() if one.unacknowledged
            )
            for annunciator in chosen.values():
                annunciator.unacknowledged = False
            return acknowledged
        case Shelve(name, seconds):
            before = alarms.find(name).word
            alarms.find(name).shelve(name, seconds, alarms.longest_shelf(name))
            return (Change(name, before, alarms.find(name).word),)
        case Service(name, in_service):
            before = alarms.find(name).word
            if name not in alarms.declared and not alarms.longest_shelf(name):
                raise Refused(f"{name} may not be silenced")
            alarms.find(name).out_of_service = not in_service
            return (Change(name, before, alarms.find(name).word),)
    raise Refused(f"{command} is no command")


def _set(controller: ControllerState, command: Set) -> tuple[Change, ...]:
    layout, outputs = controller.plant.layout, controller.outputs
    if not command.values:
        raise Refused("there is nothing to set")
    repeated = {
        name: as_meant(controller, name, value)
        for name, value in command.values.items()
        if name in command.repeated
    }
    same = {name for name, value in repeated.items() if is_in_force(controller, name, value)}
    # A block is still given a value that it has already, because it may count that as a sign of life.
    values = {
        name: value
        for name, value in command.values.items()
        if name not in same or not is_order(controller, name)
    }
    entered = {}
    for name, value in values.items():
        if layout.in_plant(name):
            raise Refused(f"{name} belongs to the plant, not to the controller")
        if (owner := layout.owner(name)) in controller.faulted:
            raise Refused(f"{owner} has faulted; reset it first")
        if name in outputs:
            try:
                entered[name] = layout.output_value(name, value)
            except ValueError as error:
                raise Refused(str(error)) from None
            if reason := layout.why_not_settable(name) or controller.why.why_not_free(
                outputs[name], entered[name]
            ):
                raise Refused(f"{name} cannot be set: {reason}")
    calls = controller.tuner.prepare({name: value for name, value in values.items() if name not in entered})
    for name, value in repeated.items():
        if name not in same and would_start(controller, name, value):
            raise Refused(f"a repeated write starts nothing; give {name} another value first")
    changes = tuple(
        Change(name, _as_given(controller, name), value) for name, value in values.items() if name not in same
    )
    for tag, setting in entered.items():
        outputs[tag].enter(setting)
    for owner, call in calls.items():
        controller.guard(owner, call)
    for change in changes:
        if change.name not in repeated:
            outputs.free(change)
    return changes


def _as_given(controller: ControllerState, name: str) -> Any:
    if controller.plant.layout.parameter(name):
        return controller.tuner.as_given(name)
    signal = controller.signals[name]
    return None if signal.quality is BAD else signal.value


def _bypass(controller: ControllerState, name: str, seconds: float | None) -> Change:
    owner, _, guard = name.partition(".")
    interlocks = controller.interlocks
    if owner not in interlocks:
        raise Refused(
            f"there is no interlock {owner}; {suggest(owner, interlocks) if interlocks else 'there are none'}"
        )
    before = dict(interlocks[owner].bypasses)
    interlocks[owner].bypass(guard, seconds)
    return Change(name, guard in before if guard else bool(before), seconds != 0)


def _reset(controller: ControllerState, name: str) -> None:
    blocks = controller.wiring.blocks
    if name in controller.outputs:
        _reset_output(controller, name)
    elif name in controller.faulted:
        controller.restart(name)
    elif name in blocks:
        _reset_block(controller, name)
    else:
        remedy = suggest(name, [*blocks, *controller.outputs]) if blocks else "there are none"
        raise Refused(f"there is no block, interlock, output or instrument called {name}; {remedy}")


def _reset_output(controller: ControllerState, tag: str) -> None:
    output = controller.outputs[tag]
    if output.owed is not None and output.is_refused:
        output.owed = None  # or a value that the device will never take would keep its loop tracking
    elif not output.waiting:
        waiting = [name for name in output.policy.motors if controller.wiring.motors[name].waiting]
        if waiting:
            raise Refused(str(controller.why.direct(f"{waiting[0]}.held")[0]))
        held = "".join(f"; {one}" for one in controller.why.holds(output)[:1])
        raise Refused(f"{tag} has not been stopped by a fault{held}")
    output.release()


def _reset_block(controller: ControllerState, name: str) -> None:
    block, recurrences = controller.wiring.blocks[name], controller.recurrences
    has_reset, is_stuck = type(block).reset is not Block.reset, recurrences.is_stuck(name)
    bad_input = recurrences.bad_input(name) if is_stuck else None
    if bad_input and not has_reset:
        raise Refused(f"{name} cannot recover while {bad_input} is bad")
    if has_reset or not is_stuck:
        controller.guard(name, block.reset)
    if is_stuck and not bad_input:
        recurrences.recover(name)
