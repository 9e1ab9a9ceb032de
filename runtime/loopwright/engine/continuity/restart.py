"""A warm start: the controller takes up from the plant as it is found, with what the store remembers.

Outputs always resume from what is read back. Where one was left safe, or its device has been reset, the loops
behind it come back in manual and a discrete one waits for a command, unless the file says `restart: resume`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from loopwright.blocks.logic.gates import Timer
from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import MANUAL
from loopwright.blocks.relay import Converter
from loopwright.blocks.supervision.interlock import RESTART, Interlock
from loopwright.core.block import Block
from loopwright.core.device import Instrument
from loopwright.core.signals import BAD
from loopwright.core.text import show_value
from loopwright.engine.continuity.memory import ALARMS, OUTPUTS, Memory, Record
from loopwright.engine.continuity.succession import hold_back, restrain_heirs, to_manual
from loopwright.engine.outputs.output import Arbiter
from loopwright.engine.scan.controller import Controller, Sample
from loopwright.plantfile.dataflow import blocks_behind, loops_behind
from loopwright.plantfile.layout import Role


@dataclass(frozen=True)
class Recollection:
    records: Mapping[str, Record] = field(default_factory=dict)
    ages: Mapping[str, float] = field(default_factory=dict)
    """The seconds since each record was known to be true."""
    left_safe: bool = False
    """The safe values have been written since."""
    doubt: str | None = None
    """Why a trip or a command may be missing from it."""


def warm_start(memory: Memory, samples: Iterable[Sample], past: Recollection) -> None:
    """In place of `Controller.start`."""
    controller = memory.controller
    blocks, reports = controller.wiring.blocks, controller.wiring.reports
    records = {
        name: one for name, one in past.records.items() if name in blocks and memory.is_of_family(name, one)
    }
    gone = {
        name: one
        for name, one in past.records.items()
        if name not in records and name not in (OUTPUTS, ALARMS)
    }
    for name, record in gone.items():
        if record["kept"].get("tripped"):
            reports.append(("warning", name, "it was tripped, and is no longer in the file"))

    def recall(name: str, **changes: Any) -> None:
        block, record = blocks[name], records[name]
        block.config = memory.config_for(name, record)
        block.configure()
        block.recall(_without_fleeting(memory, name, memory.kept_for(name, record)) | changes)

    instruments = [name for name in records if isinstance(blocks[name], Instrument)]
    for name in instruments:  # their zeros apply to the first readings
        controller.guard(name, lambda name=name: recall(name))  # type: ignore[misc]
    controller.take_first(samples)
    manual = _take_up_outputs(controller, past)
    if past.doubt:
        reports.append(
            ("error", "store", f"{past.doubt}; loops start in manual, and latching interlocks tripped")
        )
        manual = {name for name, block in blocks.items() if isinstance(block, Loop)}

    carried = set()
    for name in (name for name in records if name not in instruments):
        controller.guard(name, lambda name=name: recall(name, **{"out": None} if name in manual else {}))  # type: ignore[misc]
        if name not in manual and _is_fresh(memory, name, records[name], past):
            controller.guard(name, lambda name=name: memory.load_dynamic(name, records[name], answers=False))  # type: ignore[misc]
            carried.add(name)
    for name, block in blocks.items():
        if isinstance(block, Loop):
            _announce(memory, name, block, name in manual)
        elif isinstance(block, Interlock) and past.doubt and block.latches and not block.tripped:
            block.trip(RESTART, "it may have been before the restart")
    restrain_heirs(memory, gone, [name for name in blocks if name not in records])
    kept = {name: [*one[:2], one[2] | {"shelved": 0.0}] for name, one in past.records.get(ALARMS, {}).items()}
    controller.alarms.recall(kept)
    controller.wiring.refresh_parameters()
    controller.start_blocks(carried, resumed={name: past.ages[name] for name in carried})
    for tag, arbiter in controller.arbiters.items() if manual else ():
        if not manual.isdisjoint(loops_behind(controller.plant.layout, controller.plant.graph, tag)):
            arbiter.decline_share("of the restart")
    reports.append(
        (
            "info",
            "store",
            f"warm start: {len(records)} blocks remembered, {len(carried)} with their dynamic state",
        )
    )


def _without_fleeting(memory: Memory, name: str, kept: dict[str, Any]) -> dict[str, Any]:
    for key in memory.controller.wiring.blocks[name].fleeting:
        if kept[key] and key in ("bypasses", "shelved"):
            what = f"the bypass of {', '.join(kept[key])}" if key == "bypasses" else "being shelved"
            memory.controller.wiring.reports.append(("warning", name, f"{what} has ended with the restart"))
        kept[key] = memory.initial(name)[key]
    return kept


def _is_fresh(memory: Memory, name: str, record: Record, past: Recollection) -> bool:
    """A block that drives an output, or relays to a loop, starts from what is found there instead.

    One with no state works its result out afresh: on a slow task, the old one would pass for good in a scan.
    So would that of a user's own block, which has no `resume`, where an input has gone bad.
    """
    controller = memory.controller
    block, context = controller.wiring.blocks[name], controller.wiring.contexts[name]
    drives = not isinstance(block, Loop | Timer) and (context.answers or any(context.entry.tags()))
    if (
        past.doubt
        or drives
        or not block.state
        or context.entry.section != "blocks"
        or name in controller.faulted
        or (
            context.supervised
            and type(block).resume is Block.resume
            and _depends_on_bad_input(controller, name)
        )
    ):
        return False
    age = past.ages.get(name, -1)
    # Whether it is paused is known only once the others have started, so that is left to its `resume`.
    if isinstance(block, Converter) and not context.entry.values.get("pause") and age >= block.memory():
        return False
    return 0 <= age <= controller.plant.header.records.fresh_for and memory.fits(name, record)


def _depends_on_bad_input(controller: Controller, name: str) -> bool:
    layout = controller.plant.layout
    names = (name, *blocks_behind(layout, controller.plant.graph, name))
    reads = {read.name for one in names for _, read in layout.entries[one].reads} & layout.signals.keys()
    return any(
        layout.signals[one].role is Role.INPUT and not controller.signals[one].usable() for one in reads
    )


def _announce(memory: Memory, name: str, loop: Loop[Any], in_manual: bool) -> None:
    reports = memory.controller.wiring.reports
    if in_manual:
        to_manual(memory.controller, name)
    elif loop.mode.value == MANUAL and loop.out.quality is not BAD:
        Loop.enter(loop, {"out": loop.out.value})  # a move towards an entry goes no further
    for key in ("sp", "mode"):
        now, filed = loop.retain()[key], memory.initial(name)[key]
        if filed not in (None, now) and not (key == "mode" and in_manual):
            reports.append(("info", name, f"{key} stays {show_value(now)}; the file has {show_value(filed)}"))


def _take_up_outputs(controller: Controller, past: Recollection) -> set[str]:
    """Gives the loops that must start in manual."""
    outputs = past.records.get(OUTPUTS, {"commands": {}, "stopped": [], "forced": [], "tripped": {}})
    resumes = controller.plant.header.restart == "resume" and not past.doubt
    manual: set[str] = set()
    for tag, last in outputs["commands"].items():
        if tag not in controller.arbiters and not past.left_safe and last is not None:
            message = (
                f"it is no longer in the file, and was not made safe; it may still be {show_value(last)}"
            )
            controller.wiring.reports.append(("warning", tag, message))
    for tag in outputs["forced"]:
        controller.wiring.reports.append(("warning", tag, "its force has ended with the restart"))
    for name, out in outputs.get("tested", {}).items():
        message = f"its test has ended with the restart; before the test its output was {out:g}"
        controller.wiring.reports.append(("warning", name, message))
    for tag, arbiter in controller.arbiters.items():
        if past.doubt or tag in outputs["stopped"]:
            arbiter.doubt_entries()
        forced, holders = tag in outputs["forced"], outputs["tripped"].get(tag, ())
        # An unwritten order to go safe leaves in the device what nobody asks for, as a force does.
        forced |= tag in outputs.get("owed", ()) and not arbiter.is_at_rest(arbiter.command)
        if forced or holders:
            arbiter.disown(was_forced=forced)
        if freed := [one for one in holders if one not in controller.plant.layout.outlets[tag].interlocks]:
            manual.update(hold_back(controller, tag, f"{freed[0]} was holding it, and no longer does"))
        elif not resumes and (
            tag in outputs["stopped"]
            or (forced and arbiter.is_at_rest(arbiter.command))
            or _is_disturbed(arbiter, outputs["commands"].get(tag), past)
        ):
            manual.update(hold_back(controller, tag, "of the restart"))
    return manual


def _is_disturbed(arbiter: Arbiter, last: float | bool | None, past: Recollection) -> bool:
    if arbiter.is_ideal:
        return False
    if arbiter.command is None:  # it cannot be read back, so nothing says that it held
        return True
    if past.left_safe and arbiter.safe is not None:
        return True
    return arbiter.is_at_rest(arbiter.command) and (past.doubt is not None or not arbiter.is_at_rest(last))
