"""Who succeeds whom when the file has been edited, so that a change of name starts no machinery.

An output is known by the register that it writes. A block is known only by its name, so a new one may be the
heir of any of its family that has gone.
"""

from collections.abc import Collection, Iterable, Mapping

from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import MANUAL
from loopwright.blocks.supervision.interlock import Interlock
from loopwright.core.device import Claim
from loopwright.engine.continuity.memory import Memory, Record
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.dataflow import blocks_behind, loops_behind
from loopwright.plantfile.layout import Layout


def _claims(layout: Layout) -> Iterable[Claim]:
    return (claim for device in layout.devices.values() for claim in device.claims() if not claim.shared)


def same_hardware(before: Layout, after: Layout) -> list[tuple[str, str]]:
    """Each old output tag with each new one that writes some of the same bits."""
    places: dict[object, list[Claim]] = {}
    for claim in _claims(after):
        places.setdefault(claim.place, []).append(claim)
    pairs = (
        (old.tag, new.tag)
        for old in _claims(before)
        for new in places.get(old.place, ())
        if old.mask & new.mask
    )
    return list(dict.fromkeys(pairs))


def to_manual(controller: Controller, name: str) -> None:
    loop = controller.wiring.blocks[name]
    if isinstance(loop, Loop) and loop.mode.value != MANUAL:
        message = f"starts in manual, not {loop.mode.value}, until it is commanded"
        controller.wiring.reports.append(("warning", name, message))
        loop.amend({"mode": MANUAL})


def hold_back(controller: Controller, tag: str, cause: str) -> list[str]:
    """Make the output wait for a command. Gives the loops that must be in manual for that."""
    controller.arbiters[tag].await_command(cause)
    return loops_behind(controller.plant.layout, controller.plant.graph, tag)


def _was_told(record: Record) -> bool:
    """Whether it remembered something that the file alone would undo."""
    kept, filed = record["kept"], record["file"]
    if "tripped" in kept:
        return bool(kept["tripped"])
    return bool(record["parameters"]) or any(filed.get(key) not in (None, kept[key]) for key in kept)


def restrain_heirs(memory: Memory, gone: Mapping[str, Record], new: Collection[str]) -> None:
    """A block that has gone may take a stop, a trip or an entry with it. Call before the blocks start."""
    controller, plant = memory.controller, memory.controller.plant
    lost = {record["family"]: name for name, record in gone.items() if _was_told(record)}
    heirs = {name: lost[memory.family(name)] for name in new if memory.family(name) in lost}
    if not heirs:
        return
    for name, forebear in heirs.items():
        block = controller.wiring.blocks[name]
        if isinstance(block, Interlock):
            block.inherit(forebear)
        to_manual(controller, name)
    for tag, arbiter in controller.arbiters.items():
        if heir := next((one for one in blocks_behind(plant.layout, plant.graph, tag) if one in heirs), None):
            if not isinstance(controller.wiring.blocks[heir], Loop):
                arbiter.doubt_entries()
            arbiter.await_command(f"{heir} knows nothing of what {heirs[heir]} was told")
