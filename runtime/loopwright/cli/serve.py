"""The `plant` command."""

import asyncio
import contextlib
import json
import sys
import time
from typing import Annotated

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, File, Json, fail
from loopwright.core.device import DeviceError
from loopwright.plantfile import Plant
from loopwright.plantfile.entries import Scenario
from loopwright.processes.control.main import stop_on_signals
from loopwright.scenarios.player import plant_changes
from loopwright.scenarios.rig import Listening, Rig
from loopwright.scenarios.world import ModelError


def plant(
    file: File,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Listen here instead of on loopback.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65000,
            metavar="N",
            help="Use ports from N up instead of the links' own; 0 takes free ones.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Play this scenario's changes to the plant.")
    ] = None,
    open_ports: Annotated[
        bool, typer.Option("--open-ports", help="Serve on the file's serial ports, instead of on ptys.")
    ] = False,
    speed: Annotated[float, common.speed_option()] = 1.0,
    duration: Annotated[float | None, common.duration_option("Stop after this long by the clock")] = None,
    as_json: Json = False,
) -> None:
    """Serve the models as the file's Modbus devices, for any controller to drive."""
    loaded = common.load_and_warn(file, "plant")
    if not loaded.layout.devices:
        fail(f"{file} has no devices to serve; add one")
    played = None if scenario is None else common.scenario_of(loaded, scenario)
    if played is not None and not plant_changes(played, loaded.layout):
        print(
            f"warning: scenario {scenario} changes only the controller, which is not running here",
            file=sys.stderr,
        )
    try:
        asyncio.run(_serve(loaded, played, Listening(host, port, open_ports), speed, duration, as_json))
    except DeviceError as error:
        fail(f"{error}; choose another address with --port or --host", FAILED)
    except ModelError as error:
        fail(error, FAILED)


async def _serve(
    loaded: Plant,
    scenario: Scenario | None,
    listening: Listening,
    speed: float,
    duration: float | None,
    as_json: bool,
) -> None:
    rig = Rig(loaded, list(loaded.layout.devices), scenario, listening)
    rig.on_refusal = lambda _, reason: print(f"an event was refused: {reason}", file=sys.stderr)
    async with contextlib.aclosing(rig):
        keys = await rig.serve()
        rig.start(time.monotonic_ns(), speed)
        running = asyncio.create_task(rig.keep_up())
        stop_on_signals(lambda _: running.cancel())
        served = [
            f"Serving {name} at {', '.join(str(one) for one in found.values() if one is not None)}"
            for name, found in keys.items()
        ]
        print(json.dumps({"devices": keys}) if as_json else "\n".join(served), flush=True)
        await asyncio.wait([running], timeout=duration)
        running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await running
