"""The first start from a backup, whose entries may be months old and are nobody's order any more."""

from loopwright.blocks.value import Entry
from loopwright.core.signals import Kind
from loopwright.engine.commands import Set
from loopwright.engine.operations import obey
from loopwright.engine.scan import Controller

_CAUSE = "the store was restored"


def restrain(controller: Controller) -> None:
    """After the warm start, which puts the loops in manual but holds back only outputs that are at rest."""
    # Those with no safe value come first, because setting an entry frees the outputs that wait for it.
    for tag, arbiter in sorted(controller.arbiters.items(), key=lambda item: item[1].safe is not None):
        writer = arbiter.writer
        if writer is None or not (arbiter.remembered or arbiter.tag.port.kind is Kind.SWITCH):
            continue
        if arbiter.position is not None:
            arbiter.await_command(_CAUSE)
        elif arbiter.safe is not None:
            arbiter.make_safe()
            arbiter.await_command(_CAUSE)
        elif arbiter.remembered and writer not in controller.faulted:
            _leave_as_found(controller, tag, writer)


def _leave_as_found(controller: Controller, tag: str, writer: str) -> None:
    """With no safe value it cannot wait for a command. It takes the device's value, or its writer stops."""
    found = controller.arbiters[tag].command
    is_entry = isinstance(controller.wiring.blocks[writer], Entry) and found is not None
    if not is_entry or obey(controller, Set({f"{writer}.value": found}, who="restore")) is not None:
        controller.mark_faulted(writer, [int(port.quality) for port in controller.ports_of[writer]])
        message = f"stopped until it is reset, because {_CAUSE}; {tag} stays as it is"
        controller.wiring.reports.append(("warning", writer, message))
