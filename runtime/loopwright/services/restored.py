"""The first start from a backup, whose entries may be months old and are nobody's order any more."""

from loopwright.core.signals import Kind
from loopwright.engine.scan import Controller

_CAUSE = "the store was restored"


def restrain(controller: Controller) -> None:
    """After the warm start, which puts the loops in manual but holds back only outputs that are at rest."""
    for tag, arbiter in controller.arbiters.items():
        writer = arbiter.writer
        if writer is None or not (arbiter.remembered or arbiter.tag.port.kind is Kind.SWITCH):
            continue
        if arbiter.position is not None:
            arbiter.await_command(_CAUSE)
        elif arbiter.safe is not None:
            arbiter.make_safe()
            arbiter.await_command(_CAUSE)
        elif arbiter.remembered and writer not in controller.faulted:
            # An output with no safe value cannot wait for a command, but holds while its writer is stopped.
            controller.mark_faulted(writer, [int(port.quality) for port in controller.ports_of[writer]])
            message = f"stopped until it is reset, because {_CAUSE}; {tag} stays as it is"
            controller.wiring.reports.append(("warning", writer, message))
