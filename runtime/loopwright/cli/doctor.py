"""The `doctor` command."""

import json
import sys
import time
from pathlib import Path
from typing import Annotated, Final

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, Json, Priority, State
from loopwright.cli.pc_checks import disk, period, ports, system
from loopwright.core.durations import format_duration
from loopwright.engine.realtime import linux
from loopwright.plantfile.sections import Records
from loopwright.storage.directory import default_directory, default_root

_ROOT: Final = Path("/")
_MEASURE_FOR: Final = 10.0


def doctor(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="Judge the PC for this plant.", show_default=False)
    ] = None,
    state: State = None,
    duration: Annotated[float | None, common.duration_option("Measure for this long, not 10 s")] = None,
    priority: Priority = None,
    as_json: Json = False,
) -> None:
    """Report what will hurt timing or I/O on this PC, and measure the shortest period that it holds."""
    plant = None if file is None else common.load_for(file, "run")[0]
    directory = state or (default_directory(plant.name) if plant else default_root())
    findings = [
        *system.kernel(_ROOT),
        *system.priority(priority),
        *system.memory(_ROOT),
        *system.governor(_ROOT),
        *system.clock(_ROOT, time.clock_getres(time.CLOCK_MONOTONIC), linux.is_clock_synchronised()),
        *ports.serial(_ROOT, plant),
        *disk.disk(_ROOT, directory, plant.header.records if plant else Records()),
    ]
    seconds = duration or _MEASURE_FOR
    print(f"Measuring for {format_duration(seconds)}", file=sys.stderr)
    measured = period.measure(plant, seconds, priority)
    findings += period.judge(measured, plant)
    is_fit = all(one.status != "problem" for one in findings)
    if as_json:
        print(
            json.dumps({"ok": is_fit, "findings": [one._asdict() for one in findings]} | measured.as_json())
        )
    else:
        for one in findings:
            print(f"{one.status:8} {one.check:9} {one.message}")
            if one.remedy:
                print(f"{'':18} remedy: {one.remedy}")
    if not is_fit:
        raise typer.Exit(FAILED)
