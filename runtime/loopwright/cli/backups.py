"""The commands that copy a state directory and put the copy back."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli.common import BAD_INPUT, FAILED, Json, Running, State, fail
from loopwright.cli.recorded import directory_of
from loopwright.storage import backup as backups
from loopwright.storage.directory import StateError


def backup(
    out: Annotated[Path, typer.Argument(metavar="OUT.zip", help="A new file.", show_default=False)],
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Copy a plant's store, records and users into one file. The plant may be running."""
    directory = directory_of(state)
    try:
        files = backups.back_up(directory, out)["files"]
    except StateError as error:
        fail(error, FAILED)
    text = f"Wrote {out}: {', '.join(files)} of {directory}"
    print(json.dumps({"backup": str(out), "state": str(directory), "files": files}) if as_json else text)


def restore(
    file: Annotated[Path, typer.Argument(metavar="BACKUP", help="What backup wrote.", show_default=False)],
    state: State = None,
    as_json: Json = False,
) -> None:
    """Put a backup into a stopped plant's state directory. What it replaces is set aside."""
    try:
        done = backups.restore(file, state)
    except StateError as error:
        fail(error, BAD_INPUT if isinstance(error, backups.BadBackup) else FAILED)
    if as_json:
        print(json.dumps({key: done[key] for key in ("state", "time", "set_aside")}))
        return
    print(f"Restored {done['state']} as it was at {datetime.fromtimestamp(done['time']):%Y-%m-%d %H:%M:%S}.")
    if done["set_aside"]:
        print(f"What it replaced is in {done['set_aside']}.")
    print("The next start has its loops in manual and its latching interlocks tripped.")
