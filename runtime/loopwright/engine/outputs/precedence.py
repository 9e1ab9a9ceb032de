"""Who has an output: the first rule of this table that applies. The manual prints the table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from loopwright.core.signals import BAD
from loopwright.engine.outputs.facts import OutputFacts, Setting


@dataclass(frozen=True)
class Rule:
    name: str
    when: str
    gives: str
    applies: Callable[[OutputFacts], object]
    value: Callable[[OutputFacts], Setting | None]
    """None leaves the output where it is."""
    parks: bool = True
    """The next move of the output is a start, and needs the permissives."""


def _trip_value(output: OutputFacts) -> Setting | None:
    trip = output.trip()
    return trip[1] if trip else None


def _while_waiting(output: OutputFacts) -> Setting | None:
    if output.position:  # for a shaft, going safe would itself be a move that nobody asked for
        return None
    if output.safe is None and not output.waits_for_loop:  # it holds, but may always be switched off
        is_stop = output.wanted is False or (
            bool(output.motors) and not any(one.out.value for one in output.motors)
        )
        return output.wanted if is_stop and not output.gate() else None
    stays = output.waits_for_loop and (output.command is not None or output.link is BAD)
    return None if stays else output.safe


def _is_owed(output: OutputFacts) -> bool:
    """A value that the device refuses must not keep a block from its output for ever."""
    gives_way = output.is_refused and output.writer and output.policy.behaviour != "tracks"
    return output.owed is not None and not gives_way


def _behind_gate(output: OutputFacts) -> Setting | None:
    gate = output.gate()
    if gate is None or (output.command is None and (output.link is BAD or output.position)):
        return None
    return gate[1] if output.command is None or output.wanted == gate[1] else output.command


def _has_no_request(output: OutputFacts) -> bool:
    return output.wanted is None or (output.link is BAD and (output.command is None or not output.writer))


def _while_holding(output: OutputFacts) -> Setting | None:
    """An operator's order that failed is dropped."""
    if output.link is not BAD or output.writer or output.command is None:
        return None
    return output.safe if output.confirmed is None else output.confirmed


TRIP: Final = Rule(
    "Trip",
    "An interlock on the output is tripped",
    "That interlock's value. Of several, the highest `priority` wins",
    OutputFacts.trip,
    _trip_value,
)
NO_VALUE: Final = Rule(
    "No value",
    "Its block has faulted, or has given a bad result for `bad_for`",
    "Its safe value",
    lambda output: output.has_no_value,
    lambda output: output.safe,
)
WAITING: Final = Rule(
    "Waiting",
    "An upset has made it wait for a command",
    "Its safe value. A stepper, and an output that tracks, stays where it is",
    lambda output: output.waiting and not (output.waits_for_loop and output.forced is not None),
    _while_waiting,
)
OWED: Final = Rule(
    "Owed",
    "Its device has not yet taken a safe value or a trip value",
    "That value, even if the trip has ended",
    _is_owed,
    lambda output: output.owed,
)
PERMISSIVE: Final = Rule(
    "Permissive",
    "A permissive is missing, and the output is parked or is at that interlock's value",
    "Where it is. It may go to the interlock's value",
    OutputFacts.gate,
    _behind_gate,
)
FORCE: Final = Rule(
    "Force",
    "It is forced",
    "The forced value",
    lambda output: output.forced is not None,
    lambda output: output.forced,
    parks=False,
)
HOLD: Final = Rule(
    "Hold",
    "Its block's result has been bad for less than `bad_for`, or nothing is known that may be written",
    "Where it is",
    _has_no_request,
    _while_holding,
    parks=False,
)
REQUEST: Final = Rule(
    "Request",
    "Otherwise",
    "What its block asks for, or what an operator has set",
    lambda output: True,
    lambda output: output.request.value,
    parks=False,
)
RULES: Final = (TRIP, NO_VALUE, WAITING, OWED, PERMISSIVE, FORCE, HOLD, REQUEST)


def deciding_rule(output: OutputFacts, *, without: Rule | None = None) -> Rule:
    for rule in RULES:
        if rule is not without and rule.applies(output):
            break
    return rule
