"""Which inputs each interlock depends on, and the cause-and-effect matrix."""

from collections.abc import Iterator
from typing import Any

from loopwright.blocks.supervision.interlock import Cause, InterlockConfig, expressions_of
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.layout import Layout


def _guards(layout: Layout) -> Iterator[tuple[str, InterlockConfig, Any]]:
    for entry in layout.section("interlocks"):
        for name, guard in entry.config.guards().items():
            yield entry.name + f".{name}" * (name != "when"), entry.config, guard


def guards_by_input(layout: Layout) -> dict[str, dict[str, float | None]]:
    """For each input tag, the causes and permissives that depend on it, with the longest bypass of each.

    The search goes through blocks and alarms, and through a loop to all that it reads. It stops at an output
    tag, which is real whatever decided it, and at another interlock's trip, whose own causes answer for it.
    """
    found: dict[str, dict[str, float | None]] = {}
    for name, _, guard in _guards(layout):
        pending = [read.name for expression in expressions_of(guard) for read in expression.references]
        seen = set(pending)
        while pending:
            signal = pending.pop()
            entry = layout.entries.get(signal.partition(".")[0])
            if entry is None and signal not in layout.outlets:
                found.setdefault(signal, {})[name] = guard.bypass
            elif entry is not None and signal in layout.signals:
                further = _sources(entry, signal.partition(".")[2]) - seen
                seen |= further
                pending += further
    return found


def _sources(entry: Entry, port: str) -> set[str]:
    if entry.section == "interlocks" and port in entry.config.causes:
        return {read.name for one in expressions_of(entry.config.causes[port]) for read in one.references}
    return {read.name for _, read in entry.reads} if entry.section in ("blocks", "alarms") else set()


def cause_and_effect(layout: Layout) -> list[dict[str, Any]]:
    """A row for each cause and permissive."""
    return [
        {
            "name": name,
            "kind": "cause" if isinstance(guard, Cause) else "permissive",
            "when": guard.when.text,
            "for": guard.delay if isinstance(guard, Cause) else 0.0,
            "until": guard.until.text if isinstance(guard, Cause) and guard.until else None,
            "on_bad": guard.on_bad if isinstance(guard, Cause) else "refuse",
            "reset": config.reset if isinstance(guard, Cause) else None,
            "bypass": guard.bypass,
            "priority": config.priority,
            "outputs": {tag: layout.output_value(tag, value) for tag, value in config.outputs.items()},
        }
        for name, config, guard in _guards(layout)
    ]
