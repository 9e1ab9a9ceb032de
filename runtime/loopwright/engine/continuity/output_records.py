"""The stored facts of the outputs, and which stored output each output of an edited file succeeds.

An output is known by its place in the device where it has one, and otherwise by its name. The keys
`commands`, `stopped`, `forced`, `owed` and `tripped` are those of format 1. The others may be missing.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Final, NamedTuple

from loopwright.core.signals import GOOD
from loopwright.core.upsets import Upset
from loopwright.engine.outputs.facts import Setting
from loopwright.engine.outputs.output import Output
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.layout import Layout

Places = Mapping[str, Sequence[Sequence[int]]]
"""For each tag, a checksum of each place that it writes, with the bits that it owns there."""

EMPTY: Final[Mapping[str, Any]] = {"commands": {}, "stopped": [], "forced": [], "tripped": {}}


class StoredOutput(NamedTuple):
    tag: str
    values: frozenset[Setting | None]
    """What its device had: its last command, and in an outage what was last confirmed."""
    waiting: Mapping[str, str]
    is_parked: bool
    is_owed: bool
    was_forced: bool
    tripped_by: Sequence[str]
    had_writer: bool


def places_of(layout: Layout) -> Places:
    places: dict[str, list[list[int]]] = {}
    for claim in (claim for device in layout.devices.values() for claim in device.claims()):
        if not claim.shared:
            places.setdefault(claim.tag, []).append([zlib.crc32(repr(claim.place).encode()), claim.mask])
    return places


def same_places(before: Places, after: Places) -> list[tuple[str, str]]:
    """Each old output tag with each new one that writes some of the same bits."""
    owners: dict[int, list[tuple[str, int]]] = {}
    for tag, places in after.items():
        for place, mask in places:
            owners.setdefault(place, []).append((tag, mask))
    pairs = (
        (old, new)
        for old, places in before.items()
        for place, mask in places
        for new, bits in owners.get(place, ())
        if mask & bits
    )
    return list(dict.fromkeys(pairs))


def _is_owed(output: Output) -> bool:
    """An order to go safe that is still on its way counts too, if nothing else would repeat it."""
    is_stop = output.command == output.safe is not None and (output.is_switch or not output.writer)
    return output.owed is not None or (is_stop and not output.is_confirmed and output.evidence != output.safe)


def record_outputs(controller: Controller, places: Places) -> dict[str, Any]:
    outputs = controller.outputs
    unusual = {tag: one for tag, one in outputs.items() if not one.is_plain}
    waiting = {tag: dict(one.waiting) for tag, one in unusual.items() if one.waiting}
    for tag, output in unusual.items():
        if output.writer in controller.faulted:
            waiting.setdefault(tag, {Upset.RESTART: f"{output.writer} had faulted before the restart"})
    return {
        "commands": {tag: one.command for tag, one in outputs.items()},
        "confirmed": {tag: one.confirmed for tag, one in unusual.items() if one.link is not GOOD},
        "waiting": waiting,
        "stopped": list(waiting),
        "parked": [tag for tag, one in unusual.items() if one.parked],
        "owed": [tag for tag, one in unusual.items() if _is_owed(one)],
        "forced": list(controller.forces.listed()),
        "tripped": {tag: by for tag, one in unusual.items() if (by := one.tripped_by())},
        "tested": {run.loop: run.out} if (run := controller.bumps.run) else {},
        "without_block": [tag for tag, one in outputs.items() if not one.writer],
        "places": places,
    }


def stored_outputs(record: Mapping[str, Any]) -> dict[str, StoredOutput]:
    upset = Upset.DOUBT if record.get("restrained") else Upset.RESTART
    waiting = record.get("waiting", {tag: {upset: "of the restart"} for tag in record["stopped"]})
    confirmed = {tag: value for tag, value in record.get("confirmed", {}).items() if value is not None}
    parked, owed, forced = (set(record.get(key, ())) for key in ("parked", "owed", "forced"))
    without_block = set(record.get("without_block", record["commands"]))
    return {
        tag: StoredOutput(
            tag,
            frozenset((command, confirmed.get(tag, command))),
            waiting.get(tag, {}),
            tag in parked,
            tag in owed,
            tag in forced,
            record["tripped"].get(tag, ()),
            tag not in without_block,
        )
        for tag, command in record["commands"].items()
    }
