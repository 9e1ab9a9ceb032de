"""Each rule of the precedence table in words, with its remedy. Nothing here looks beyond the output."""

from collections.abc import Iterator

from loopwright.core.reasons import Reason, spoken, time_left
from loopwright.core.signals import BAD, GOOD
from loopwright.engine.outputs.facts import OutputFacts, Setting
from loopwright.engine.outputs.output import Output


def _shown(output: OutputFacts, value: Setting) -> str:
    return spoken(output.cast(value))


def position(output: OutputFacts) -> str:
    """As in `HV1 is at 40`. A value that the device has not confirmed is only an order."""
    if output.command is None:
        return f"{output.name} has no value"
    value = _shown(output, output.command)
    if output.is_late and output.evidence != output.command:
        return f"{output.name} is ordered to {'be ' * output.is_switch}{value}"
    return f"{output.name} is {'' if output.is_switch else 'at '}{value}"


def trips(output: OutputFacts) -> Iterator[Reason]:
    """The deciding trip comes first. Only the interlock knows the remedy."""
    standing = [(one, value) for one, value in output.holders if one.value or one.quality is BAD]
    for place, (tripped, value) in enumerate(standing):
        name = tripped.name.partition(".")[0]
        where = f"{'' if output.is_switch else 'at '}{_shown(output, value)}"
        verb = (
            "would hold" if place else "demands" if output.evidence != value and output.is_late else "holds"
        )
        text = f"{name} is tripped{' too' * bool(place)}, and {verb} {output.name} {where}"
        yield Reason(name, text, causes=(tripped.name,), kind="obstacle")


def no_value(output: OutputFacts) -> Reason:
    text = f"{output.name} has no usable value, because {output.request.name} is bad"
    return Reason(output.writer or output.name, text, causes=(output.request.name,), kind="obstacle")


def wait(output: Output) -> Reason:
    name, policy, cause = output.name, output.policy, ", and because ".join(output.waiting.values())
    remedy = f"loopwright reset {name}"
    if policy.motors:
        remedy = f"loopwright set {policy.motors[0]}.start true"
    elif output.waits_for_loop and policy.loops:
        remedy = f"loopwright set {policy.loops[0]}.mode auto"
    is_news = output.is_held_back or not output.waits_for_loop
    text = f"{name} waits for a command, because {cause}"
    return Reason(name, text, remedy, kind="obstacle" if is_news else "normal")


def gates(output: OutputFacts) -> Iterator[Reason]:
    """Every interlock that lacks a permissive, once one of them keeps the output from starting."""
    deciding = output.gate()
    lacking = [(name, one) for name, one, _ in output.gates if not one.value or one.quality is BAD]
    for name, permitted in sorted(lacking, key=lambda one: one[0] != deciding[0]) if deciding else ():
        text = f"a permissive of {name} is missing, so {output.name} may not start"
        yield Reason(name, text, causes=(permitted.name,), kind="obstacle")


def force(tag: str, value: Setting, left_ns: int | None) -> Reason:
    lasting = f"for another {time_left(left_ns)}" if left_ns else "until it is released"
    text = f"{tag} is forced {'' if isinstance(value, bool) else 'to '}{spoken(value)} {lasting}"
    return Reason(tag, text, f"loopwright force {tag} --off", kind="obstacle")


def hold(output: OutputFacts) -> Reason:
    """For an output whose request is not usable."""
    if output.writer is None:
        text = f"nothing has been written to {output.name}, and its value is not known"
        return Reason(output.name, text, f"loopwright set {output.name} VALUE")
    text = f"{output.name} stays where it is, because {output.request.name} is bad"
    return Reason(output.writer, text, causes=(output.request.name,), kind="obstacle")


def device_remedy(device: str) -> str:
    return f"check the power and the link of {device}"


def unwritable(output: OutputFacts, device: str) -> Reason:
    text = f"{output.name} cannot be written now, because {device} "
    if output.is_refused:
        remedy = f"see the journal for what {device} answers"
        return Reason(device, text + "does not take the value", remedy, kind="write")
    return Reason(device, text + "is not answering", device_remedy(device), kind="write")


def unconfirmed(output: OutputFacts, device: str) -> Reason:
    """For a value that is on its way. A safe value or a trip value is owed: it is sent until it arrives."""
    name, value = output.name, output.command if output.owed is None else output.owed
    assert value is not None
    is_owed = output.owed is not None or (value == output.safe and output.policy.behaviour != "follows")
    if is_owed and output.policy.motors and output.is_at_rest(value):
        text = f"the stop of {name} is owed: {device} has not confirmed it, so the motor may still run"
    elif is_owed:
        text = f"{name} is owed the value {_shown(output, value)}: {device} has not confirmed it"
    else:
        text = f"{device} has not confirmed the value {_shown(output, value)} of {name}"
    if output.owed is not None and output.is_refused:
        return Reason(device, text, f"to give that value up: loopwright reset {name}", kind="write")
    return Reason(device, text, device_remedy(device), kind="write")


def writes(output: OutputFacts, device: str) -> Iterator[Reason]:
    """Why the device may not have what was ordered."""
    if (found := output.device.not_kept.get(output.name)) is not None:
        text = f"{output.name} reads back {spoken(found)}, so {device} does not keep what is written"
        remedy = f"check the limits in {device}, and whether anything else writes {output.name}"
        yield Reason(device, text, remedy, kind="write")
    elif _is_overdue(output):
        yield unconfirmed(output, device)
    if output.link is BAD:
        yield unwritable(output, device)


def _is_overdue(output: OutputFacts) -> bool:
    """A number that follows a loop nearly always has a write on its way, and that is no news."""
    if output.command is None or not output.is_late:
        return False
    if output.owed is not None or output.link is BAD:  # any other order that has failed is dropped
        return output.owed is not None
    is_news = output.link is not GOOD or output.policy.behaviour == "latches"
    return is_news and (output.command != output.evidence or output.name in output.device.unconfirmed)
