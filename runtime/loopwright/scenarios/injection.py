"""The faults that a scenario has injected, and what they do to a measurement."""

import random
from collections import Counter

from loopwright.core.device import Reading
from loopwright.core.durations import NS, to_ns
from loopwright.core.faults import HEALTHY, Fault
from loopwright.core.signals import BAD


class Injector:
    """Chance depends only on the seed, the tag and the scan, so `sim` and `hil` see the same noise."""

    def __init__(self, seed: int, scan_ns: int) -> None:
        self._seed, self._scan_ns = seed, scan_ns
        self.faults: dict[str, Fault] = {}
        """In force: what was injected, and any interruption over it."""
        self._injected: dict[str, Fault] = {}
        self._interruptions: Counter[str] = Counter()
        self._cuts: dict[str, str] = {}
        self._since_ns: dict[str, int] = {}
        self._frozen: dict[str, Reading] = {}

    def inject(self, name: str, fault: Fault, now_ns: int) -> None:
        """It replaces whatever fault the tag or device had."""
        self._injected[name], self._since_ns[name] = fault, now_ns
        self._frozen.pop(name, None)
        self._combine(name)

    def interrupt(self, name: str, key: str, *, begins: bool) -> None:
        """Switch on the fault `key` for a time, and leave the others. Such times may overlap."""
        self._interruptions[name] += 1 if begins else -1
        self._cuts[name] = key
        self._since_ns.setdefault(name, 0)
        self._combine(name)

    def _combine(self, name: str) -> None:
        fault = self._injected.get(name, HEALTHY)
        is_cut = self._interruptions[name] > 0
        self.faults[name] = fault.model_copy(update={self._cuts[name]: True}) if is_cut else fault

    def fault(self, name: str) -> Fault:
        return self.faults.get(name, HEALTHY)

    def sense(self, tag: str, truth: Reading, now_ns: int) -> Reading:
        fault = self.faults.get(tag)
        if fault is None:
            return truth
        if fault.broken:
            return Reading(truth.value, BAD)
        error = fault.offset + fault.drift * (now_ns - self._since_ns[tag]) / NS
        if fault.noise or fault.spikes:
            chance = random.Random(f"{self._seed} {tag} {now_ns // self._scan_ns}")
            error += chance.gauss(0.0, fault.noise)
            if fault.spikes and chance.random() < self._scan_ns / to_ns(fault.spikes.every):
                error += fault.spikes.size
        reading = Reading(truth.value + error, truth.quality) if error else truth
        return self._frozen.setdefault(tag, reading) if fault.frozen else reading
