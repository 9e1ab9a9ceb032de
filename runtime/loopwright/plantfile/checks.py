"""Checks that need the whole plant: timing, doubtful wiring, and what depends on a simulation."""

from collections.abc import Collection, Iterator, Mapping
from typing import Final

from loopwright.core.config import Path, Ref
from loopwright.core.durations import format_duration
from loopwright.plantfile.dataflow import SCANNED, dependencies, is_loop, producer, upstream
from loopwright.plantfile.entries import reference
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.lines import Line
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.sections import TaskConfig
from loopwright.plantfile.wiring import Wiring

FEEDS_PER_WATCHDOG: Final = 4
_SLOWEST_SUPERVISION: Final = 2.0


def check_timing(
    layout: Layout,
    tasks: Mapping[str, TaskConfig],
    task_of: Mapping[str, str],
    line_of: Mapping[str, Line],
    findings: Findings,
) -> None:
    fastest = next(iter(tasks))
    if layout.devices and tasks[fastest].period > _SLOWEST_SUPERVISION:
        period = format_duration(tasks[fastest].period)
        findings.warning(
            ("tasks", fastest), f"a trip or command may wait {period}; add a task of 2s or faster"
        )
    for name, device in layout.devices.items():
        poll = device.config.poll or tasks[task_of[name]].period
        if device.config.stale_after is not None and device.config.stale_after <= poll:
            message = f"its tags would turn bad between polls; make it longer than {format_duration(poll)}"
            findings.error(("devices", name, "stale_after"), message)
        if device.watchdog is not None and device.watchdog < 3 * tasks[fastest].period:
            least = format_duration(round(3 * tasks[fastest].period, 9))
            findings.error(("devices", name, "watchdog"), f"it is fed from the scan; give at least {least}")
        elif device.watchdog is not None:
            spare = device.watchdog - device.watchdog / FEEDS_PER_WATCHDOG - tasks[fastest].period
            _check_neighbours(layout, name, line_of[name], spare, findings)

    graph = dependencies(layout, with_previous=True)
    for entry in layout.section("interlocks"):
        steps = [entry.name, *upstream(graph, entry.name, lambda step: not is_loop(layout, step))]
        reads = (
            read.name for step in steps if step in layout.entries for _, read in layout.entries[step].reads
        )
        owners = {
            layout.signals[name].owner: None
            for name in reads
            if name in layout.signals and name not in layout.outlets
        }
        for owner in owners:
            if owner in task_of and not is_loop(layout, owner):
                device_poll = layout.devices[owner].config.poll if owner in layout.devices else None
                wait = device_poll or tasks[task_of[owner]].period
                if wait > max(_SLOWEST_SUPERVISION, tasks[fastest].period):
                    message = f"a trip may wait {format_duration(wait)} for {owner}; run that faster"
                    findings.warning(entry.path, message)


def _check_neighbours(layout: Layout, name: str, line: Line, spare: float, findings: Findings) -> None:
    """A feed may have to wait out the timeout of a silent device on the same line."""
    for other in line.usages:
        if other != name and layout.devices[other].config.timeout >= spare:
            findings.warning(
                ("devices", name, "watchdog"),
                f"it may expire if {other} stops answering, as they share a link; lengthen it, "
                f"or give {other} a timeout under {format_duration(round(spare, 3))}",
            )
            return


def _follows(layout: Layout, block: str) -> bool:
    return is_loop(layout, block) or bool(layout.entries[block].relayed())


def check_back_calculation(wiring: Wiring, findings: Findings) -> None:
    """Warn where a loop acts through something that cannot tell it what was really applied."""
    layout = wiring.layout
    graph = dependencies(layout, with_previous=True)

    def blind_loops(step: str) -> list[str]:
        if is_loop(layout, step):
            return []
        steps = [step, *upstream(graph, step, lambda one: not is_loop(layout, one))]
        between = (layout.entries[one] for one in steps if one in layout.entries and not is_loop(layout, one))
        names = dict.fromkeys(read.name for entry in between for _, read in entry.reads)
        # A loop that writes an ideal tag, which the path then reads, is as blind as if it were read itself.
        names |= {layout.outlets[one].source: None for one in steps if one in layout.outlets}
        outs = (wiring.signals[name] for name in names if name in wiring.signals)
        return [
            out.name
            for out in outs
            if is_loop(layout, layout.owner(out.name))
            and out.port.tracks
            and heard.isdisjoint(map(id, out.feedback))
        ]

    # Feedback from an ideal tag that no model reads tells the loop nothing about a plant.
    driven = {tag for tag, outlet in layout.outlets.items() if outlet.output} | set(
        layout.model_inputs.values()
    )
    heard = {id(one) for context in wiring.contexts.values() for one in context.answers}
    heard |= {id(one) for tag, one in wiring.feedback.items() if tag in driven}
    sinks: list[tuple[Path, str]] = []
    for tag, outlet in layout.outlets.items():
        if outlet.writer and tag in driven:
            sinks.append((("blocks", outlet.writer, "out"), outlet.writer))
    for entry in layout.section("blocks"):
        sp = entry.values.get("sp")
        if is_loop(layout, entry.name) and isinstance(sp, Ref) and entry.name in wiring.blocks:
            if source := producer(layout, reference(sp).name):
                sinks.append(((*entry.path, "sp"), source))
            if entry.values["mode"] == "auto":
                findings.warning(
                    (*entry.path, "mode"), f"in auto the loop ignores {sp}; to follow it, use cascade"
                )
    for path, step in sinks:
        for out in blind_loops(step):
            message = f"{step} breaks back-calculation to {out}, which can then wind up; wire it directly"
            findings.warning(path, message)


def simulated_uses(layout: Layout) -> Iterator[tuple[Path, str]]:
    """Each place where the controller depends on something that only a simulation has."""
    for entry in layout.section(*SCANNED):
        uses = [(path, read.name) for path, read in entry.reads]
        uses += [((*entry.path, "outputs", tag), tag) for tag in entry.values.get("outputs", ())]
        uses += [(path, tag) for path, _, tag in entry.tags()]
        for path, name in uses:
            if layout.is_simulated(name):
                remedy = "declare it in a device" if "." not in name else "read it through a device input"
                yield path, f"no device declares {name}, so it exists only in sim; {remedy}"


def unmodelled_inputs(layout: Layout) -> Iterator[tuple[Path, str]]:
    """Each device input that the controller reads and no model writes."""
    read = {one.name for entry in layout.section(*SCANNED) for _, one in entry.reads}
    for name, device in layout.devices.items():
        in_use = any(layout.owner(one) == name and one != f"{name}.online" and "." in one for one in read)
        for point in device.inputs:
            tag = point.port.name
            if (in_use or tag in read) and not point.derived and tag not in layout.model_outputs:
                yield layout.signals[tag].path, tag


def live_dependencies(layout: Layout, simulated: Collection[str]) -> dict[str, str]:
    """Each output of a real device that depends on a signal of a simulated one, with such a signal."""
    graph = dependencies(layout, with_previous=True)
    # Back-calculation and tracking make a writer depend on what it drives, too.
    followed: dict[str, list[str]] = {}
    for entry in layout.section("blocks"):
        for name in entry.relayed():
            if (outer := producer(layout, name)) and outer in layout.entries and _follows(layout, outer):
                followed.setdefault(outer, []).append(entry.name)
        if _follows(layout, entry.name):
            followed.setdefault(entry.name, []).extend(tag for _, _, tag in entry.tags())
    both = {step: [*sources, *followed.get(step, ())] for step, sources in graph.items()}
    found = {}
    for tag in layout.outlets:
        if layout.owner(tag) not in simulated:
            for step in upstream(both, tag, bool):
                names = (
                    [read.name for _, read in layout.entries[step].reads]
                    if step in layout.entries
                    else [step]
                )
                if culprit := next((name for name in names if layout.owner(name) in simulated), None):
                    found[tag] = culprit
                    break
    return found
