"""Carrying out commands. Each is checked against role, type and limits, and applied or refused whole."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.core.component import Refused
from loopwright.core.events import Change
from loopwright.core.signals import BAD
from loopwright.core.text import show_value, suggest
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
from loopwright.engine.scan.repeated_writes import as_meant, is_in_force, is_order, would_start
from loopwright.plantfile.dataflow import blocks_behind

if TYPE_CHECKING:
    from loopwright.engine.scan.controller import Controller


def obey(controller: "Controller", command: Command) -> str | None:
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
    only_repeats = False
    try:
        needed = _role_needed(controller, command)
        if ROLES.index(command.role) < ROLES.index(needed):
            raise Refused(f"that needs the role of {needed}")
        only_repeats = isinstance(command, Set) and bool(given) and given.keys() <= {*command.repeated}
        changes = _apply(controller, command)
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
    reports.insert(place, ("info", "command", f"{by}{command}{was}", command.who, changes, routine))
    return None


def _is_routine(controller: "Controller", name: str, command: Command) -> bool:
    owner, _, key = name.partition(".")
    block = controller.wiring.blocks.get(owner)
    return block is not None and controller.setters.get(name) == command.who and block.is_routine(key)


def _role_needed(controller: "Controller", command: Command) -> Role:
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


def _apply(controller: "Controller", command: Command) -> tuple[Change, ...]:
    alarms = controller.alarms
    match command:
        case Set():
            return _set(controller, command)
        case Force(tag, value, seconds):
            was = controller.forces.listed().get(tag, {}).get("value")
            controller.forces.force(tag, value, seconds)
            return (Change(tag, was, value),)
        case Bypass(name, seconds):
            return (_bypass(controller, name, seconds),)
        case Bump():
            controller.bumps.begin(command)
            return (Change(command.loop, None, None),)
        case EndBump(token, reason):
            if (run := controller.bumps.run) is None or run.token != token:
                raise Refused("that test is not under way")
            controller.bumps.end(reason[:200])
            return ()
        case Reset(name):
            _reset(controller, name)
            return (Change(name, None, None),)
        case Ack(name):
            chosen = {name: alarms.find(name)} if name is not None else alarms.all()
            changes = tuple(Change(key, True, False) for key, one in chosen.items() if one.unacknowledged)
            for annunciator in chosen.values():
                annunciator.unacknowledged = False
            return changes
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


def _set(controller: "Controller", command: Set) -> tuple[Change, ...]:
    layout, arbiters = controller.plant.layout, controller.arbiters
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
    outputs = {}
    for name, value in values.items():
        if layout.in_plant(name):
            raise Refused(f"{name} belongs to the plant, not to the controller")
        if (owner := layout.owner(name)) in controller.faulted:
            raise Refused(f"{owner} has faulted; reset it first")
        if name in arbiters:
            try:
                outputs[name] = layout.output_value(name, value)
            except ValueError as error:
                raise Refused(str(error)) from None
            if reason := layout.why_not_settable(name) or arbiters[name].why_not_free(outputs[name]):
                raise Refused(f"{name} cannot be set: {reason}")
    calls = controller.tuner.prepare({name: value for name, value in values.items() if name not in outputs})
    for name, value in repeated.items():
        if name not in same and would_start(controller, name, value):
            raise Refused(f"a repeated write starts nothing; give {name} another value first")
    changes = tuple(
        Change(name, _as_given(controller, name), value) for name, value in values.items() if name not in same
    )
    for tag, entered in outputs.items():
        arbiters[tag].enter(entered)
    for owner, call in calls.items():
        controller.guard(owner, call)
    controller.bumps.give_way(command.values)
    for tag, arbiter in arbiters.items():
        if arbiter.stopped and any(
            _commands_afresh(controller, tag, *item) for item in values.items() if item[0] not in repeated
        ):
            arbiter.release()
    return changes


def _as_given(controller: "Controller", name: str) -> Any:
    if controller.plant.layout.parameter(name):
        return controller.tuner.as_given(name)
    signal = controller.signals[name]
    return None if signal.quality is BAD else signal.value


def _commands_afresh(controller: "Controller", tag: str, name: str, value: object) -> bool:
    """Whether setting this is an order to a stopped output: to a block that decides it."""
    owner, _, key = name.partition(".")
    arbiter, plant = controller.arbiters[tag], controller.plant
    if owner not in blocks_behind(plant.layout, plant.graph, tag):
        return False
    if key == "value":  # a number that a condition compares with is no order to start
        return owner == arbiter.writer or arbiter.remembered or isinstance(value, bool)
    return key in ("mode", "out", "start") or (key == "sp" and owner == arbiter.writer)


def _bypass(controller: "Controller", name: str, seconds: float | None) -> Change:
    owner, _, guard = name.partition(".")
    interlocks = controller.interlocks
    if owner not in interlocks:
        raise Refused(
            f"there is no interlock {owner}; {suggest(owner, interlocks) if interlocks else 'there are none'}"
        )
    before = dict(interlocks[owner].bypasses)
    interlocks[owner].bypass(guard, seconds)
    return Change(name, guard in before if guard else bool(before), seconds != 0)


def _reset(controller: "Controller", name: str) -> None:
    blocks = controller.wiring.blocks
    if name in controller.arbiters:
        if not controller.arbiters[name].stopped:
            raise Refused(f"{name} has not been stopped by a fault")
        controller.arbiters[name].release()
    elif name in controller.faulted:
        controller.restart(name)
    elif name in blocks:
        controller.guard(name, blocks[name].reset)
    else:
        remedy = suggest(name, [*blocks, *controller.arbiters]) if blocks else "there are none"
        raise Refused(f"there is no block, interlock, output or instrument called {name}; {remedy}")
