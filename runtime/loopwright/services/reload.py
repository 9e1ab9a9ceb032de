"""The control process's side of a reload: build the new controller beside the scan, then swap."""

import asyncio
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.engine import garbage
from loopwright.engine.handover import Handover
from loopwright.engine.memory import Memory
from loopwright.engine.scan import Controller
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.problems import PlantFileError
from loopwright.services.edits import differences

_SWITCH_INTERVAL: Final = 0.0001


@contextmanager
def sparing_the_scan() -> Iterator[None]:
    """Around a whole reload.

    The scan lets go of the interpreter lock at each system call, and usually waits 5 ms to get it back from
    another thread.
    """
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    try:
        with garbage.building():
            yield
    finally:
        sys.setswitchinterval(usual)


async def prepare(old: Memory, edit: Mapping[str, Any]) -> tuple[Handover, list[str]]:
    """The handover, and what differs. Raises Refused."""

    def build() -> tuple[Handover, list[str]]:
        before = old.controller.plant
        try:
            plant = Plant.of(edit["source"], edit["document"])
            _check_lines(before, plant)
            return Handover(old, Memory(Controller(plant))), differences(before, plant)
        except PlantFileError as error:
            raise Refused(str(error)) from None

    return await asyncio.to_thread(build)


def _check_lines(before: Plant, after: Plant) -> None:
    if after.name != before.name:
        raise Refused(f"that file is of the plant {after.name}, and this is {before.name}")
    old, new = (
        {one.usage().line: one.usage().settings for one in plant.layout.devices.values()}
        for plant in (before, after)
    )
    if line := next((line for line in old if new.get(line, old[line]) != old[line]), None):
        raise Refused(
            f"the settings of {line} cannot change while it is open; stop the plant and start it again"
        )
