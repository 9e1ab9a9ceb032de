"""The order of a scan, and the task of each block and device."""

import graphlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Final

from loopwright.core.config import Path
from loopwright.core.text import suggest
from loopwright.plantfile.layout import Layout, Role
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.sections import TaskConfig

SCANNED: Final = ("interlocks", "alarms", "blocks")
_MOST_CYCLES: Final = 50


def fastest_first(tasks: Mapping[str, TaskConfig | None]) -> dict[str, TaskConfig]:
    valid = {name: config for name, config in tasks.items() if config is not None}
    return dict(sorted(valid.items(), key=lambda item: item[1].period))


def assign_tasks(
    layout: Layout, tasks: Mapping[str, TaskConfig | None], findings: Findings
) -> dict[str, str]:
    """The task of each entry, where that can be told."""
    ordered = fastest_first(tasks)
    assigned = {}
    for entry in layout.entries.values():
        task = entry.values.get("task")
        if task is not None and task not in tasks:
            findings.error((*entry.path, "task"), f"unknown task {task}; {suggest(task, tasks)}")
        if entry.raw.get("task") is None and len(tasks) > 1 and is_loop(layout, entry.name):
            findings.error(
                entry.path, f"with several tasks a loop must name its own; add task: {' or '.join(tasks)}"
            )
        if task in ordered and getattr(entry.cls, "supervises", False) and task != next(iter(ordered)):
            findings.error((*entry.path, "task"), "it must not wait for a slow task; remove this")
        if ordered:
            assigned[entry.name] = task if task in ordered else next(iter(ordered))
    return assigned


def producer(layout: Layout, name: str) -> str | None:
    """The step of the scan that computes a signal: a block, or an output tag's arbitration."""
    if name in layout.outlets:
        return name
    entry = layout.entries.get(name.partition(".")[0])
    if entry is None or entry.section not in SCANNED or "." not in name:
        return None
    declared = layout.signals.get(name)
    return entry.name if entry.config is None or (declared and declared.role is Role.PORT) else None


def dependencies(layout: Layout, *, with_previous: bool = False) -> dict[str, dict[str, Path]]:
    """For each step, the steps that it reads, with the place in the file that says so."""
    graph: dict[str, dict[str, Path]] = {}
    for entry in layout.section(*SCANNED):
        # An interlock sees the outputs that it holds as last applied: `PUMP and FT1 < 5` is no cycle.
        own = entry.values.get("outputs", ()) if entry.section == "interlocks" else ()
        graph[entry.name] = {
            source: path
            for path, read in entry.reads
            if (with_previous or not read.previous)
            and (source := producer(layout, read.name))
            and source not in own
        }
    for tag, outlet in layout.outlets.items():
        sources = [*outlet.interlocks, *([outlet.writer] if outlet.writer else [])]
        graph.setdefault(tag, dict.fromkeys(sources, ()))
    return graph


def upstream(graph: Mapping[str, Iterable[str]], start: str, through: Callable[[str], bool]) -> Iterator[str]:
    """The steps that `start` depends on, looking further only behind those that `through` accepts."""
    seen, pending = set(), [start]
    while pending:
        for source in graph[pending.pop()]:
            if source not in seen:
                seen.add(source)
                yield source
                if through(source):
                    pending.append(source)


def is_loop(layout: Layout, step: str) -> bool:
    entry = layout.entries.get(step)
    return entry is not None and getattr(entry.cls, "engine_role", None) == "loop"


def blocks_behind(layout: Layout, graph: Mapping[str, Iterable[str]], step: str) -> list[str]:
    """The blocks that decide a step, as far back as the nearest loops."""

    def is_block(one: str) -> bool:
        return one in layout.entries and layout.entries[one].section == "blocks"

    return list(
        filter(is_block, upstream(graph, step, lambda one: is_block(one) and not is_loop(layout, one)))
    )


def loops_behind(layout: Layout, graph: Mapping[str, Iterable[str]], step: str) -> list[str]:
    return [name for name in blocks_behind(layout, graph, step) if is_loop(layout, name)]


def scan_order(layout: Layout, findings: Findings) -> list[str]:
    """Every block and output tag, each after all that it reads. Cycles are recorded as errors."""
    graph = dependencies(layout)
    for _ in range(_MOST_CYCLES):
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle: list[str] = error.args[1]
        source, reader = next((a, b) for a, b in itertools.pairwise(cycle) if graph[b][a])
        path = graph[reader].pop(source)
        reads = layout.entries[reader].reads
        name = next(
            read.name for place, read in reads if place == path and producer(layout, read.name) == source
        )
        shown = cycle if len(cycle) <= 20 else [*cycle[:15], "...", *cycle[-2:]]
        findings.error(path, f"wiring cycle {' -> '.join(shown)}; break it with previous({name})")
    return list(graph)
