"""A quick run of the scan alone, which shows when outputs move and interlocks trip."""

from typing import Any

from loopwright.core.signals import Kind
from loopwright.plantfile.layout import Role
from loopwright.simulation.scan_only import ScanOnly
from loopwright.simulation.simulator import Simulation
from loopwright.simulation.stress.case import FOUND, Case


def changes_in(case: Case) -> dict[str, list[int]]:
    """The milliseconds at which each output, switch or state changed, after standing still for a scan."""
    plant = case.load()
    simulation, layout = Simulation(plant, FOUND, ScanOnly), plant.layout
    watched = [
        simulation.signals[name]
        for name, one in layout.signals.items()
        if name in layout.outlets or (one.role is Role.PORT and one.port.kind is not Kind.NUMBER)
    ]
    changes: dict[str, list[int]] = {}
    earlier: list[Any] = []
    before: list[Any] = []
    for seconds in simulation:
        now = [signal.value for signal in watched]
        if earlier and now != before:
            for signal, first, second, third in zip(watched, earlier, before, now, strict=True):
                if first == second != third:
                    changes.setdefault(signal.name, []).append(round(seconds * 1000))
        earlier, before = before, now
    return changes
