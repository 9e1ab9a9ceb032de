"""Which upsets make an output wait for a command. That is fixed at load, from the traits of its blocks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

from loopwright.core.block import BlockConfig
from loopwright.core.signals import Kind
from loopwright.core.upsets import Upset
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.wiring import Wiring

Behaviour = Literal["latches", "tracks", "follows"]


class Wait(NamedTuple):
    """One row of the table of waits, which the manual prints."""

    when: str
    stops: tuple[Behaviour, ...]
    is_resumable: bool
    """`restart: resume` switches it off."""


WAITS: Final = {
    Upset.LOSS: Wait(
        "Its device lost it, or it was overwritten after an outage before it could be read back",
        ("latches", "tracks"),
        True,
    ),
    Upset.BAD_VALUE: Wait("It is a switch that was on, and its value went bad", ("latches",), True),
    Upset.OUTAGE: Wait(
        "It was asked to leave its safe value while it could not be written", ("latches",), True
    ),
    Upset.RESTART: Wait(
        "A stop left it safe, or a start finds it dropped or cannot read it", ("latches", "tracks"), True
    ),
    Upset.TRIP: Wait(
        "A trip stopped a motor without `run`, and a timer or a slow block in between may go on asking",
        ("latches",),
        False,
    ),
    Upset.EDIT: Wait(
        "An edit moved it to a place that is at rest, renamed its loop, or took it from a tripped interlock",
        ("latches", "tracks"),
        False,
    ),
    Upset.DOUBT: Wait(
        "Entries may be old or lost: after a restore, a damaged store, or the renaming of a block",
        ("latches", "tracks", "follows"),
        False,
    ),
}


@dataclass(frozen=True, slots=True)
class Policy:
    behaviour: Behaviour
    waits_after: frozenset[Upset]
    resumes: bool
    has_entries: bool
    """What an operator entered, or a block remembers, can move it while every loop is in manual."""
    reads_only_entries: bool
    acts_alone: bool
    """Its request can change with nobody asking, so such a change frees no wait."""
    deciders: tuple[str, ...]
    """The blocks behind it, as far back as the nearest loops and motors."""
    loops: tuple[str, ...]
    """Those whose outputs reach it."""
    motors: tuple[str, ...]
    """Those that it belongs to. A trip, a loss or a wait of the output reaches them."""
    watched_motors: tuple[str, ...]
    """Those, and any motor with a tag of its own whose order this number only repeats, as a speed does."""


def _blocks_behind(layout: Layout, writer: str | None, is_end: Callable[[Entry], bool]) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    pending = [writer] if writer else []
    while pending:
        entry = layout.entries.get(pending.pop())
        if entry is not None and entry.section == "blocks" and entry.name not in found:
            found[entry.name] = entry
            if not is_end(entry):
                pending += [read.name.partition(".")[0] for _, read in entry.reads]
    return found


def blocks_running(motor: str, layout: Layout) -> list[str]:
    """The blocks that a motor's conditions read, as far back as the nearest loops and other motors."""
    behind = _blocks_behind(layout, motor, lambda one: one.name != motor and one.cls.engine_role is not None)
    return [name for name in behind if name != motor]


def _names_read(entries: Iterable[Entry]) -> set[str]:
    return {read.name for entry in entries for _, read in entry.reads}


def _is_self_contained(names_read: Iterable[str], blocks: dict[str, Entry]) -> bool:
    return all(name.partition(".")[0] in blocks for name in names_read)


def restart_key(entry: Entry) -> str | None:
    """A user's block may have a key called `restart` that means something else."""
    field = entry.cls.Config.model_fields.get("restart")
    is_ours = field is not None and field.annotation == BlockConfig.model_fields["restart"].annotation
    return entry.config.restart if is_ours else None


def _resumes(own: str | None, blocks: Iterable[Entry], plant_resumes: bool) -> bool:
    """The output's key wins over a block's, and a block's over the plant's. Blocks that differ wait."""
    keys = {own} if own else {key for entry in blocks if (key := restart_key(entry))}
    return keys == {"resume"} if keys else plant_resumes


def _has_entry(wiring: Wiring, entry: Entry) -> bool:
    is_operated = any(isinstance(entry.values.get(key), float | bool) for key in entry.cls.operated)
    durable = wiring.blocks[entry.name].retain().keys() - entry.cls.fleeting.keys()
    return is_operated or (bool(durable) and not entry.cls.chooses)


def _acts_alone(wiring: Wiring, entry: Entry) -> bool:
    """A number that reads its own past may be counting."""
    is_counting = entry.name in wiring.recurring and any(
        wiring.signals[one].port.kind is Kind.NUMBER for one in wiring.layout.results(entry.name)
    )
    return entry.cls.acts_alone or is_counting


def policy_of(tag: str, wiring: Wiring, plant_resumes: bool) -> Policy:
    layout, outlet = wiring.layout, wiring.layout.outlets[tag]
    behind = _blocks_behind(layout, outlet.writer, lambda one: one.name in wiring.loops)
    near = _blocks_behind(layout, outlet.writer, lambda one: one.cls.engine_role is not None)
    heard = _names_read(one for one in near.values() if one.cls.engine_role is None) | {outlet.source}
    loops = tuple(name for name in near if name in wiring.loops and f"{name}.out" in heard)
    ordering = [name for name in near if name in wiring.motors and f"{name}.out" in heard]
    motors = tuple(name for name in ordering if name == outlet.writer or not any(near[name].tags()))
    is_switch = wiring.signals[tag].port.kind is Kind.SWITCH
    only_orders = bool(ordering) and not loops and _is_self_contained(heard, near)
    watched = tuple(ordering) if only_orders and not is_switch else motors
    by_hand = bool(watched) and not any(wiring.motors[name].has_logic for name in watched)

    others = [one for one in behind.values() if one.name not in wiring.loops]
    only_entries = len(others) == len(behind) and _is_self_contained(_names_read(others), behind)
    latches = is_switch or only_entries or only_orders or bool(motors)
    behaviour: Behaviour = "latches" if latches else "tracks" if loops else "follows"
    # A loop takes up from what is found, unless a block may choose an entry in its place.
    takes_up = loops and outlet.source in wiring.tracked and not any(one.cls.chooses for one in others)
    has_entries = latches or (not takes_up and any(_has_entry(wiring, one) for one in others))

    output = outlet.output
    own_key = output.restart if output else None
    resumes = (
        bool(outlet.writer) and not (by_hand and motors) and _resumes(own_key, near.values(), plant_resumes)
    )
    upsets = {
        upset
        for upset, wait in WAITS.items()
        if behaviour in wait.stops and not (resumes and wait.is_resumable)
    }
    # A motor drops its own order in a trip. The wait is for blocks that go on asking after that.
    between = [wiring.blocks[name] for name in near if name not in motors]
    if not (by_hand and any(one.state or one.context.supervised for one in between)):
        upsets.discard(Upset.TRIP)
    if not (is_switch or motors):
        upsets.discard(Upset.BAD_VALUE)
    if behaviour == "latches" and output and output.safe is None and not output.position:
        upsets = upsets - {Upset.BAD_VALUE} if is_switch or motors else upsets & {Upset.DOUBT}
    if output is None or outlet.writer is None or not (has_entries or loops):
        upsets.clear()
    return Policy(
        behaviour,
        frozenset(upsets),
        resumes,
        has_entries,
        only_entries,
        any(_acts_alone(wiring, one) for one in behind.values()) or not (is_switch or only_orders),
        tuple(near),
        loops,
        motors,
        watched,
    )
