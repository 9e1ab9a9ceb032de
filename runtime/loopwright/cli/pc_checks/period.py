"""The shortest period that this PC holds: how late the scan's own timer wakes, and what a scan then costs."""

import asyncio
import gc
import itertools
import statistics
import time
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from loopwright.cli.pc_checks.finding import Finding
from loopwright.core.durations import format_duration, to_ns
from loopwright.core.histogram import Histogram
from loopwright.core.signals import GOOD, Kind, Port
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.realtime import linux
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile.plant import Plant

_TICK_NS: Final = 1_000_000
_TRIAL_SCANS: Final = 21


class Measured(NamedTuple):
    late_us: dict[str, float]
    solve_us: float
    """A scan of every task, as when they fall due together."""
    priority: int | None
    seconds: float

    @property
    def shortest_period(self) -> float:
        """The worst wake-up and the scan fit in half of it, since inputs may take the other half."""
        needed_us = 2 * (self.late_us["max"] + self.solve_us)
        ladder = (step * 10**power for power in itertools.count(3) for step in (1, 2, 5))
        return float(next(period for period in ladder if period >= needed_us) / 1e6)

    def as_json(self) -> dict[str, Any]:
        return {"shortest_period": self.shortest_period, "late_us": self.late_us, "solve_us": self.solve_us}


def measure(plant: Plant | None, seconds: float, priority: int | None) -> Measured:
    """This thread keeps the priority."""
    solve_ns = _scan_cost(plant) if plant else 0.0  # first, for it must not hold up a plant that is running
    gc.collect()
    has_priority = priority is not None and linux.set_priority(priority) is None
    late = asyncio.run(_lateness(seconds))
    return Measured(late.summary_us(), round(solve_ns / 1000, 1), priority if has_priority else None, seconds)


async def _lateness(seconds: float) -> Histogram:
    late, ended = Histogram(), asyncio.Event()
    deadline_ns = time.monotonic_ns() + 2 * _TICK_NS
    end_ns = deadline_ns + to_ns(seconds)

    def wake() -> None:
        nonlocal deadline_ns
        late.add(late_ns := max(timer.now() - deadline_ns, 0))
        deadline_ns += (late_ns // _TICK_NS + 1) * _TICK_NS
        if deadline_ns > end_ns:
            ended.set()
        else:
            timer.arm(deadline_ns)

    timer = linux.make_timer(wake)
    timer.arm(deadline_ns)
    try:
        await ended.wait()
    finally:
        timer.close()
    return late


def _middle(port: Port) -> float | bool:
    return False if port.kind is Kind.SWITCH else sum(port.range) / 2 if port.range else 0.0


def _scan_cost(plant: Plant) -> float:
    """The median, in nanoseconds, with every input good and in the middle of its range. It opens no link."""
    controller, devices = Controller(plant), plant.layout.devices
    samples = [
        Sample(name, [(_middle(port), GOOD) for port in one.channels]) for name, one in devices.items()
    ]
    controller.start(
        sample._replace(
            reports=[OutputReport(one.port.name, GOOD, _middle(one.port)) for one in device.outputs]
        )
        for sample, device in zip(samples, devices.values(), strict=True)
    )
    costs = []
    for slot in range(_TRIAL_SCANS):
        started_ns = time.perf_counter_ns()
        for task in plant.tasks:
            controller.scan(task, slot, samples)
        costs.append(time.perf_counter_ns() - started_ns)
    return statistics.median(costs)


def judge(measured: Measured, plant: Plant | None) -> Iterator[Finding]:
    shortest = measured.shortest_period
    how = f"priority {measured.priority}" if measured.priority else "normal priority"
    message = (
        f"the shortest that it holds is {format_duration(shortest)}: in {format_duration(measured.seconds)} "
        f"at {how}, it woke up to {measured.late_us['max']:.0f} µs late"
    )
    if plant is None:
        yield Finding("period", "ok", message)
        return
    message += f", and a scan takes {measured.solve_us:.0f} µs"
    name, fastest = next(iter(plant.tasks)), plant.fastest_period
    if fastest < shortest:
        first = "see to the warnings" if measured.priority else "try --priority 40"
        message += f"; task {name} asks for {format_duration(fastest)}, and will skip scans"
        yield Finding("period", "problem", message, f"{first}, or lengthen the period")
    else:
        yield Finding("period", "ok", f"{message}; task {name} asks for {format_duration(fastest)}")
