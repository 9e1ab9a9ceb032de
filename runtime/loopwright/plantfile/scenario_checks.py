"""Whether a scenario's events, expectations and faults fit the plant, and its invariants and habits."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Final

from loopwright.core.config import Path, coerce
from loopwright.core.durations import format_duration
from loopwright.core.expressions import Expression, actual_tag
from loopwright.core.faults import (
    DEVICE_FAULTS,
    DEVICE_HABITS,
    INPUT_FAULTS,
    NUMBER_HABITS,
    SWITCH_HABITS,
    Fault,
    Habits,
)
from loopwright.core.signals import Kind
from loopwright.core.text import suggest
from loopwright.plantfile.entries import Entry, Scenario
from loopwright.plantfile.layout import Layout, Role
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.sections import BUILT_IN_INVARIANTS, EventConfig, InvariantConfig, Window, slug
from loopwright.plantfile.validation import validate
from loopwright.plantfile.wiring import Wiring

_OF_SWITCHES: Final = ("frozen", "broken", "refuses")


def check_scenario(scenario: Scenario, wiring: Wiring, fastest: float | None, findings: Findings) -> None:
    layout = wiring.layout
    last_scan = scenario.duration
    if fastest and last_scan < float("inf"):
        last_scan = round(round(scenario.duration / fastest, 9) // 1 * fastest, 9)
    for index, event in scenario.events.items():
        path: Path = ("scenarios", scenario.name, "events", index)
        if event.at > last_scan:
            message = f"the last scan is at {format_duration(last_scan)}; move it, or lengthen the duration"
            findings.error((*path, "at"), message)
        for place, message in _event_faults(event, layout, findings):
            findings.error((*path, *place), message)
    for index, name in enumerate(scenario.show):
        if _resolve(layout, findings, name, shown := ("scenarios", scenario.name, "show", index)):
            try:
                wiring.signal(name)
            except ValueError as error:
                findings.error(shown, str(error))
    windows: list[tuple[Path, Window, Mapping[str, Expression]]] = [
        (("expect", index), one, {one.tests[0]: getattr(one, one.tests[0])})
        for index, one in scenario.expect.items()
    ]
    windows += [(("measure", name), one, one.expressions) for name, one in scenario.measure.items()]
    for place, window, expressions in windows:
        path = ("scenarios", scenario.name, *place)
        if window.after > scenario.duration:
            findings.error(
                (*path, "after"), "the scenario is over by then; move it, or lengthen the duration"
            )
        for key, expression in expressions.items():
            _check_expression(expression, (*path, key), wiring, findings)


def check_invariants(invariants: Mapping[str, InvariantConfig], wiring: Wiring, findings: Findings) -> None:
    for name, invariant in invariants.items():
        try:
            slug(name)
        except ValueError as error:
            findings.error(("invariants", name), str(error))
        if name in BUILT_IN_INVARIANTS:
            findings.error(("invariants", name), "a built-in invariant has this name; choose another")
        key, expression = invariant.test
        _check_expression(expression, ("invariants", name, key), wiring, findings)


def check_habits(habits: Mapping[str, Habits], layout: Layout, findings: Findings) -> None:
    possible: dict[str, Sequence[str]] = {}
    for name, device in layout.devices.items():
        possible[name] = DEVICE_HABITS if device.can_have_habits else ()
        for output in device.outputs:
            keys = SWITCH_HABITS if output.port.kind is Kind.SWITCH else NUMBER_HABITS
            possible[output.port.name] = keys if device.can_have_habits and not output.position else ()
    for name, given in habits.items():
        if name not in possible:
            if not layout.is_unchecked(name):
                findings.error(("habits", name), f"this is no device or output; {suggest(name, possible)}")
            continue
        for key in sorted(given.model_fields_set - set(possible[name])):
            choices = ", ".join(possible[name]) or "none"
            findings.error(("habits", name, key), f"{name} cannot have this habit; it can have {choices}")
        if name in layout.devices and not any(
            possible[one.port.name] for one in layout.devices[name].outputs
        ):
            for key in sorted(given.model_fields_set & {*possible[name]} - {"answers_after"}):
                findings.warning(("habits", name, key), f"{name} has no output that this acts on; remove it")
        if given.fails_to is not None and "fails_to" in possible[name]:
            try:
                layout.output_value(name, given.fails_to)
            except ValueError as error:
                findings.error(("habits", name, "fails_to"), str(error))
            if not (device_habits := habits.get(layout.owner(name))) or not device_habits.fails_safe_after:
                remedy = f"give {layout.owner(name)} the habit fails_safe_after"
                findings.error(("habits", name, "fails_to"), f"its device never fails safe; {remedy}")


def _resolve(layout: Layout, findings: Findings, name: str, path: Path) -> bool:
    """As `Layout.resolve`, where `actual()` may be read too."""
    tag = actual_tag(name)
    if layout.resolve(tag or name, path) and not layout.can_be_tested(name):
        findings.error(path, f"{tag} is not a tag; give actual() an input or an output")
    return layout.can_be_tested(name)


def _check_expression(expression: Expression, path: Path, wiring: Wiring, findings: Findings) -> None:
    known = [_resolve(wiring.layout, findings, read.name, path) for read in expression.references]
    if any(read.previous for read in expression.references):
        findings.error(path, "previous() belongs to a task; use it in a calc block, and test that")
    elif all(known):
        try:
            expression.bind(lambda read: wiring.signal(read.name))
        except ValueError as error:
            findings.error(path, str(error))


def _event_faults(event: EventConfig, layout: Layout, findings: Findings) -> Iterator[tuple[Path, str]]:
    for name, value in event.set.items():
        if not layout.exists(name) and layout.is_unchecked(name):
            continue
        faults = [layout.why_not_settable(name)]
        if parameter := layout.parameter(name):
            faults = _parameter_faults(*parameter, value) if not event.refused else []
        elif faults == [None]:
            try:
                coerce(layout.signals[name].port, value)
            except ValueError as error:
                faults = [str(error)]
        yield from ((("set", name), fault) for fault in faults if fault)
    for tag, forced in event.force.items():
        if not layout.exists(tag):
            if not layout.is_unchecked(tag):
                yield ("force", tag), f"unknown signal {tag}; {layout.remedy(tag)}"
        elif tag not in layout.outlets and tag not in layout.signals:
            yield ("force", tag), f"{tag} is a parameter; set it instead"
        elif tag not in layout.outlets and layout.signals[tag].role not in (Role.INPUT, Role.IDEAL):
            yield ("force", tag), f"{tag} is not a tag; name an input or an output"
        elif forced is not None:
            try:
                if tag in layout.outlets:
                    layout.output_value(tag, forced)
                else:
                    coerce(layout.signals[tag].port, forced)
            except ValueError as error:
                yield ("force", tag), str(error)
    for name in event.bypass:
        if name.partition(".")[0] not in (known := [entry.name for entry in layout.section("interlocks")]):
            yield ("bypass", name), f"there is no such interlock; {suggest(name, known)}"
    for name, fault in event.fault.items():
        if not layout.is_unchecked(name):
            yield from (
                (("fault", name, *place), why) for place, why in injection_faults(name, fault, layout)
            )
    for key in ("outage", "power_cycle"):
        for name in getattr(event, key):
            if name not in layout.devices and not layout.is_unchecked(name):
                yield (key, name), f"this is no device; {suggest(name, layout.devices)}"
    for name in event.sensor:
        if "broken" not in (possible_faults(name, layout) or ()) and not layout.is_unchecked(name):
            inputs = [one for one in layout.signals if "broken" in (possible_faults(one, layout) or ())]
            yield ("sensor", name), f"this is no input; {suggest(name, inputs)}"
    alarms = ["all", *(entry.name for entry in layout.section("alarms"))]
    for key, target, known in (
        (
            "reset",
            event.reset,
            [*(entry.name for entry in layout.section("interlocks", "blocks", "devices")), *layout.outlets],
        ),
        *(
            (key, name, alarms)
            for key, names in (("ack", [event.ack]), ("shelve", event.shelve))
            for name in names
        ),
    ):
        # A built-in alarm has a dot in its name, and exists only while it is raised.
        if target is not None and target not in known and (key == "reset" or "." not in target):
            remedy = findings.did_you_mean(target, known, "check the name")
            yield (key,), f"{key} applies to nothing called {target}; {remedy}"


def possible_faults(name: str, layout: Layout) -> Sequence[str] | None:
    """The keys of a `Fault` that it can be given. None if it is no device, input or output."""
    declared = layout.signals.get(name)
    if name in layout.devices:
        return DEVICE_FAULTS
    if declared and name in layout.outlets:
        possible = output.faults if (output := layout.outlets[name].output) else ("stiction",)
    elif declared and (declared.role is Role.INPUT or name in layout.model_outputs):
        possible = INPUT_FAULTS
    else:
        return None
    return [key for key in possible if declared.port.kind is not Kind.SWITCH or key in _OF_SWITCHES]


def injection_faults(name: str, fault: Fault, layout: Layout) -> Iterator[tuple[Path, str]]:
    if (possible := possible_faults(name, layout)) is None:
        tags = [one for one in layout.signals if "." not in one]
        yield ((), f"this is no device, input or output; {suggest(name, [*layout.devices, *tags])}")
        return
    for key in sorted(fault.model_fields_set - set(possible)):
        yield (key,), f"{name} cannot have this fault; it can have {', '.join(possible) or 'none'}"


def _parameter_faults(entry: Entry, key: str, value: object) -> list[str | None]:
    faults: list[tuple[Path, str]] = []
    validate(
        entry.cls.Config, {**entry.raw, key: value}, lambda place, message: faults.append((place, message))
    )
    return [message for place, message in faults if place[:1] == (key,)]
