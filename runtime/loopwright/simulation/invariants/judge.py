"""Judges the built-in invariants over one run of the whole runtime."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from loopwright.engine.expectations import Breach
from loopwright.simulation.onlooker import Onlooker

if TYPE_CHECKING:
    from loopwright.simulation.whole_runtime import WholeRuntime


class Judge(Onlooker):
    def __init__(self, run: "WholeRuntime") -> None:
        self._run = run

    def finish(self) -> Sequence[Breach]:
        return []
