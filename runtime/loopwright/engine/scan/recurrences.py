"""Blocks that depend on their own past through `previous()`. One bad scan can keep such a block bad."""

from collections.abc import Iterable, Iterator, Mapping

from loopwright.core.signals import BAD, GOOD, Signal
from loopwright.plantfile.dataflow import producer, upstream
from loopwright.plantfile.layout import Role
from loopwright.plantfile.wiring import Wiring

Pair = tuple[Signal, Signal]
"""A signal, and the copy of it that `previous()` reads."""


def copy_pairs(pairs: Iterable[Pair]) -> None:
    for source, copy in pairs:
        copy.value, copy.quality = source.value, source.quality


class Recurrences:
    def __init__(self, wiring: Wiring, graph: Mapping[str, Iterable[str]]) -> None:
        self._wiring, self._graph = wiring, graph
        self.recurring: list[Pair] = []
        self.others: list[Pair] = []
        for pair in (pair for pairs in wiring.previous.values() for pair in pairs.values()):
            step = producer(wiring.layout, pair[0].name)
            if step is not None and pair[0].port.initial is not None and self._is_in_cycle(step):
                self.recurring.append(pair)
                wiring.recurring.add(step)
            else:
                self.others.append(pair)

    def _is_in_cycle(self, step: str) -> bool:
        return step in upstream(self._graph, step, bool)

    def stuck(self) -> Iterator[str]:
        """The blocks whose past is bad."""
        return (source.name.partition(".")[0] for source, copy in self.recurring if copy.quality is BAD)

    def _behind(self, name: str) -> list[str]:
        blocks = self._wiring.blocks
        return [name, *(one for one in upstream(self._graph, name, blocks.__contains__) if one in blocks)]

    def is_stuck(self, name: str) -> bool:
        return (
            name in self._graph
            and self._is_in_cycle(name)
            and not {*self.stuck()}.isdisjoint(self._behind(name))
        )

    def bad_input(self, name: str) -> str | None:
        """A measurement that would make it bad again at once."""
        layout = self._wiring.layout
        for read in (read.name for one in self._behind(name) for _, read in layout.entries[one].reads):
            declared = layout.signals.get(read)
            is_measured = declared is not None and declared.role in (Role.INPUT, Role.IDEAL)
            if is_measured and read not in layout.outlets and not self._wiring.signals[read].usable():
                return read
        return None

    def recover(self, name: str) -> None:
        """Let it go on from its last good values, with the blocks that it depends on."""
        members = {one for one in self._behind(name) if self._is_in_cycle(one)}
        ports = (one for one in self._wiring.signals.values() if one.port.initial is not None)
        for signal in (one for one in ports if one.name.partition(".")[0] in members):
            if signal.quality is BAD:
                signal.quality = GOOD
        copy_pairs(pair for pair in self.recurring if pair[0].name.partition(".")[0] in members)
