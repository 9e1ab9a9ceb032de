"""The `safe` command."""

import asyncio
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, File, Json, State, fail
from loopwright.engine.io.last_write import make_safe, safe_values
from loopwright.plantfile import Plant
from loopwright.storage import directory as state_directory
from loopwright.storage import last_run as last_runs
from loopwright.storage import store
from loopwright.storage.directory import StateError
from loopwright.storage.last_run import NOT_FOR_SAFE, LastRun


def safe(
    file: File,
    state: State = None,
    last_run: Annotated[
        bool,
        typer.Option(
            "--last-run",
            help="Do as a stop of the last run on --state would: go by its file, and keep its trips.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Write every output's safe value, and exit."""
    if not last_run:
        complaints = _from_file(file, state, as_json)
    elif state is None:
        fail("--last-run needs that run's directory; add --state")
    else:
        complaints = _after_run(file, state, as_json)
    if complaints:
        fail("\n".join(complaints), FAILED)


def _load(file: str) -> Plant:
    """A file that is half edited must not keep the outputs on."""
    return common.load_for(file, None, NOT_FOR_SAFE)[0]


def _from_file(file: str, state: Path | None, as_json: bool) -> list[str]:
    plant = _load(file)
    unwritten = _write(plant, {}, as_json)
    complaints = _complaints(unwritten)
    directory = state or state_directory.default_directory(plant.name)
    with state_directory.hold_if_free(directory) as pid:
        if pid:
            running = f"a runtime (process {pid}) is still running, and will write its own values again"
            return [*complaints, f"{running}; stop it"]
        store.mark_left_safe(directory, plant.name, unwritten)
    return complaints


def _after_run(file: str, directory: Path, as_json: bool) -> list[str]:
    with state_directory.hold_if_free(directory) as pid:
        if pid:  # a start was refused because of it, and that is no reason to upset its plant
            return [f"another runtime (process {pid}) is running on {directory}, so nothing was written"]
        if last_runs.is_settled(directory):
            nothing = json.dumps({"written": {}, "unwritten": {}})
            print(nothing if as_json else "The last run's outputs have been made safe already.")
            return []
        try:
            run = last_runs.find(directory)
        except StateError as error:
            run = None
            print(f"{error}; going by {file}", file=sys.stderr)
        run = run or LastRun.of(_load(file))
        unwritten = _write(run.plant, run.held(directory), as_json)
        store.mark_left_safe(directory, run.plant.name, unwritten)
        if not unwritten:
            last_runs.settle(directory)
    return _complaints(unwritten)


def _write(plant: Plant, held: Mapping[str, float | bool], as_json: bool) -> dict[str, str]:
    """Gives the outputs that could not be written, each with the reason."""
    values = {**safe_values(plant), **held}
    unwritten = asyncio.run(make_safe(plant, values))

    def row(tag: str, value: float | bool | None) -> list[str]:
        if value is None:
            return [tag, "hold", "left as it is"]
        result = "NOT written" if tag in unwritten else "written"
        return [tag, f"{value:g}", result + ", as its tripped interlock demands" * (tag in held)]

    if as_json:
        written = {tag: value for tag, value in values.items() if value is not None and tag not in unwritten}
        print(json.dumps({"written": written, "unwritten": unwritten}))
    else:
        print(common.table(["output", "safe value", "result"], (row(*item) for item in values.items())))
    return unwritten


def _complaints(unwritten: Mapping[str, str]) -> list[str]:
    return [f"{tag} was NOT made safe: {reason}" for tag, reason in unwritten.items()]
