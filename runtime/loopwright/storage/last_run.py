"""What `safe --last-run` needs to finish the work of a run, however it ended and whatever its file says now.

`last-run.json` in the state directory holds the plant file in force. It is renamed once that run's outputs
have been made safe, so that they are not written again months later, when the registers may have moved.
"""

import asyncio
import contextlib
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Final, NamedTuple

from loopwright.engine.continuity.record_names import OUTPUTS
from loopwright.engine.continuity.take_over import Past
from loopwright.engine.io.health import Report
from loopwright.engine.io.last_write import safe_values
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.plant import SIMULATION_ONLY, Plant
from loopwright.plantfile.problems import PlantFileError
from loopwright.plantfile.source import Source
from loopwright.storage import store
from loopwright.storage.directory import StateError, write_whole

NOT_FOR_SAFE: Final = (*SIMULATION_ONLY, "blocks", "interlocks", "alarms", "services")
_FORMAT: Final = 1
_OPEN: Final = "last-run.json"
_SETTLED: Final = "last-run.safe"
_DISK_PATIENCE: Final = 5.0

Holds = dict[str, dict[str, float | bool]]


class LastRun(NamedTuple):
    plant: Plant
    holds: Holds
    """For each output, the value that each of its interlocks gives it. The first takes precedence."""

    @classmethod
    def of(cls, plant: Plant) -> "LastRun":
        layout = plant.layout
        guarded = (tag for tag, one in layout.outlets.items() if one.interlocks and one.output)
        return cls(plant, {tag: dict(layout.holders(tag)) for tag in guarded})

    def held(self, directory: Path) -> Mapping[str, float | bool]:
        """The outputs that the store says a tripped interlock was holding, each with that value."""
        if store.is_restored(directory):  # its trips are of another day
            return {}
        tripped = store.peek(directory, self.plant.name).get(OUTPUTS, {}).get("tripped", {})
        return {
            tag: value
            for tag, holders in self.holds.items()
            for name, value in reversed(holders.items())
            if name in tripped.get(tag, ())
        }


def _checksum(run: object) -> int:
    """One wrong digit could be another register, or another value."""
    return zlib.crc32(json.dumps(run).encode())


def keep(directory: Path, plant: Plant) -> str | None:
    """It waits for the disk. Gives a warning if it cannot be done."""
    source = plant.source._replace(file=str(plant.paths()[0].absolute()))
    run = {"source": source._asdict(), "holds": LastRun.of(plant).holds}
    content = {"format": _FORMAT, "crc": _checksum(run), "run": run}
    try:
        (directory / _SETTLED).unlink(missing_ok=True)
        write_whole(directory / _OPEN, json.dumps(content).encode())
    except OSError as error:
        with contextlib.suppress(OSError):
            (directory / _OPEN).unlink()
        return (
            f"the file in force cannot be kept ({error.strerror}), so safe will go by the file as it is then"
        )
    return None


def settle(directory: Path) -> None:
    with contextlib.suppress(OSError):
        (directory / _OPEN).replace(directory / _SETTLED)


def is_settled(directory: Path) -> bool:
    return os.path.exists(directory / _SETTLED) and not os.path.exists(directory / _OPEN)


def find(directory: Path) -> LastRun | None:
    """Raises StateError if it is there and cannot be used."""
    path = directory / _OPEN
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > _FORMAT:
            raise StateError(f"{path} is of a newer Loopwright")
        if _checksum(run := content["run"]) != content["crc"]:
            raise ValueError("it fails its checksum")
        source, holds = Source(**run["source"]), run["holds"]
        try:  # the devices alone load fastest, and run none of the blocks' code
            return LastRun(Plant.of(source._replace(without=NOT_FOR_SAFE)), holds)
        except PlantFileError:
            return LastRun(Plant.of(source), holds)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError, KeyError, RecursionError, PlantFileError) as error:
        raise StateError(f"{path} cannot be used: {error}") from None


def recall_trips(controller: Controller, past: Past | None) -> None:
    """A stop before the first scan must not write a safe value over what a latched trip demands."""
    if past is not None and past.doubt != store.RESTORED:
        for holders in past.records.get(OUTPUTS, {}).get("tripped", {}).values():
            for name in controller.interlocks.keys() & holders:
                controller.signals[f"{name}.tripped"].value = True


class Trail:
    """The run's side of it.

    After a good stop, `safe` writes the outputs once more, which does no harm. But it goes by the store, so
    the run is settled whenever the store and the outputs might disagree about a trip.
    """

    def __init__(self, directory: Path, report: Report, *, real: bool) -> None:
        self._directory, self._report, self._real = directory, report, real

    async def keep(self, plant: Plant) -> None:
        def write() -> None:
            if warning := keep(self._directory, plant):
                self._report("warning", "runtime", warning)

        if self._real:
            writing = asyncio.get_running_loop().run_in_executor(None, write)
            await asyncio.wait([writing], timeout=_DISK_PATIENCE)

    def outputs_written(self, controller: Controller) -> None:
        """The store may never hear of a trip that holds one of them."""
        if controller.final_values() != safe_values(controller.plant):
            settle(self._directory)

    def store_closed(self, plant: Plant) -> None:
        """If it was failing, it may still have a trip that was reset."""
        if LastRun.of(plant).held(self._directory):
            settle(self._directory)
