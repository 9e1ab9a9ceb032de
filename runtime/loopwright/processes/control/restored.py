"""Starting from a backup, whose entries may be months old and are nobody's order any more.

`restrained` in the state directory is an empty file. While it is there, an output that was waiting when the
last run ended goes on waiting, or a second start would obey the entries that the first one would not.
"""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path

from loopwright.blocks.loop import Loop
from loopwright.blocks.value import Entry
from loopwright.core.signals import Kind
from loopwright.engine.continuity.memory import OUTPUTS
from loopwright.engine.continuity.restart import Recollection
from loopwright.engine.scan.commands import Set
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.operations import obey
from loopwright.storage.directory import write_whole
from loopwright.storage.store import RESTORED

_CAUSE = "the store was restored"
_RESTRAINED = "restrained"


def mark(directory: Path) -> None:
    """Raises OSError."""
    write_whole(directory / _RESTRAINED, b"")


def outputs_to_restrain(directory: Path, controller: Controller, past: Recollection) -> Collection[str]:
    if past.doubt == RESTORED:
        return controller.arbiters.keys()
    if not os.path.exists(directory / _RESTRAINED):
        return ()
    waiting: list[str] = past.records.get(OUTPUTS, {}).get("stopped", [])
    if not waiting:
        with contextlib.suppress(OSError):
            (directory / _RESTRAINED).unlink()
    return waiting


def restrain(controller: Controller, tags: Collection[str]) -> None:
    """After the warm start, which puts the loops in manual but holds back only outputs that are at rest."""
    # Those with no safe value come first, because setting an entry frees the outputs that wait for it.
    for tag, arbiter in sorted(controller.arbiters.items(), key=lambda item: item[1].safe is not None):
        writer = arbiter.writer
        is_exposed = arbiter.remembered or arbiter.tag.port.kind is Kind.SWITCH
        if tag not in tags or writer is None or not is_exposed:
            continue
        if arbiter.position is not None:
            arbiter.await_command(_CAUSE)
        elif arbiter.safe is not None:
            arbiter.make_safe()
            arbiter.await_command(_CAUSE)
        elif writer not in controller.faulted and not isinstance(controller.wiring.blocks[writer], Loop):
            _leave_as_found(controller, tag, writer)


def _leave_as_found(controller: Controller, tag: str, writer: str) -> None:
    """With no safe value it cannot wait for a command. It takes the device's value, or its writer stops."""
    found = controller.arbiters[tag].command
    is_entry = isinstance(controller.wiring.blocks[writer], Entry) and found is not None
    if not is_entry or obey(controller, Set({f"{writer}.value": found}, who="restore")) is not None:
        controller.mark_faulted(writer, [int(port.quality) for port in controller.ports_of[writer]])
        message = f"stopped until it is reset, because {_CAUSE}; {tag} stays as it is"
        controller.wiring.reports.append(("warning", writer, message))
