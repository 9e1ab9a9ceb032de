"""The commands that run in real time: run, hil, demo, plant and safe."""

import asyncio
import contextlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, Csv, File, Json, Junit, fail
from loopwright.core.device import DeviceError
from loopwright.engine.rig import Rig
from loopwright.engine.runtime import RealTime, make_safe, safe_values
from loopwright.engine.world import ModelError
from loopwright.plantfile import Plant
from loopwright.plantfile.entries import Scenario
from loopwright.services import state as state_directory
from loopwright.services.control import Options, Result, control, stop_on_signals
from loopwright.services.records import write_junit

_DEMO_SECONDS: Final = 30.0
_DEMO_SHORTEST_PERIOD: Final = 0.01
_PRINT_PATIENCE: Final = 2.0

Duration = Annotated[float | None, common.duration_option("Stop after this long by the clock")]
State = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The state directory, which one runtime holds at a time.")
]
Priority = Annotated[
    int | None, typer.Option(min=1, max=99, metavar="N", help="Scan under SCHED_FIFO at this priority.")
]
Cpu = Annotated[int | None, typer.Option(min=0, max=4095, metavar="N", help="Keep the scan on this CPU.")]
LockMemory = Annotated[bool, typer.Option("--lock-memory", help="Keep the control process out of swap.")]
ScenarioName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Play this scenario, and stop at its end.")
]


def run(
    file: File,
    duration: Duration = None,
    state: State = None,
    priority: Priority = None,
    cpu: Cpu = None,
    lock_memory: LockMemory = False,
    csv: Csv = None,
    as_json: Json = False,
) -> None:
    """Control the plant, in real time. Stopping writes every output's safe value."""
    loaded, warnings = common.load_for(file, "run")
    real_time = RealTime(priority, cpu, lock_memory)
    _operate(
        loaded, Options(duration=duration, csv=csv, real_time=real_time, warnings=warnings), state, as_json
    )


def hil(
    file: File,
    scenario: ScenarioName = None,
    speed: Annotated[float, common.speed_option()] = 1.0,
    duration: Duration = None,
    state: State = None,
    priority: Priority = None,
    cpu: Cpu = None,
    lock_memory: LockMemory = False,
    csv: Csv = None,
    junit: Junit = None,
    as_json: Json = False,
) -> None:
    """Control the models through the real drivers, on loopback. It never opens the file's own links."""
    loaded, warnings = common.load_for(file, "hil")
    if junit is not None and scenario is None:
        fail("--junit reports on a scenario; add --scenario")
    played = None if scenario is None else common.scenario_of(loaded, scenario)
    options = Options(True, duration, speed, played, csv, RealTime(priority, cpu, lock_memory), warnings)
    _operate(loaded, options, state, as_json, junit)


def demo(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An example, or a plant file.")] = "karr-column",
    duration: Duration = None,
    state: State = None,
) -> None:
    """Watch an example play its first scenario over real Modbus, sped up."""
    loaded, warnings = common.load_for(name, "hil")
    scenario = next(iter(loaded.scenarios.values()), None)
    speed = (
        min(scenario.duration / _DEMO_SECONDS, loaded.fastest_period / _DEMO_SHORTEST_PERIOD)
        if scenario
        else 1
    )
    _operate(
        loaded,
        Options(True, duration, max(round(speed), 1), scenario, warnings=warnings),
        state,
        as_json=False,
    )


def _operate(
    loaded: Plant, options: Options, state: Path | None, as_json: bool, junit: Path | None = None
) -> None:
    try:
        with state_directory.hold(state, loaded.name, options.simulated):
            common.prepare_outputs(loaded, options.csv, junit)
            result = asyncio.run(control(loaded, options))
    except (state_directory.StateError, DeviceError) as error:
        fail(error, FAILED)

    ending, verdict = result.ending, result.verdict
    complaints = [f"{tag} was NOT made safe: {reason}" for tag, reason in ending.unwritten.items()]
    if ending.stop.failure:
        complaints.insert(0, f"stopped by {ending.stop.reason}")
    if options.csv is not None and result.lost_samples:
        complaints.append(
            f"{options.csv} may lack rows, because the service process could not record them all"
        )
    if junit is not None and verdict is not None:
        try:
            write_junit(junit, loaded.name, [verdict])
        except OSError as error:
            complaints.append(f"cannot write {junit}: {error.strerror}")
    _print_or_give_up(sys.stdout.fileno(), json.dumps(_as_json(result)) if as_json else _as_text(result))
    if complaints:
        _print_or_give_up(sys.stderr.fileno(), "\n".join(complaints))
    if complaints or (verdict is not None and verdict.status == "failed"):
        raise typer.Exit(FAILED)


def _as_json(result: Result) -> dict[str, Any]:
    ending, verdict = result.ending, result.verdict
    report: dict[str, Any] = {
        "tasks": ending.tasks,
        "stopped_by": ending.stop.reason,
        "unwritten": ending.unwritten,
    }
    return report | ({"scenarios": {verdict.scenario: common.verdict_json(verdict)}} if verdict else {})


def _as_text(result: Result) -> str:
    ending = result.ending
    rows = [
        [
            name,
            task["scans"],
            task["missed"],
            *(" / ".join(f"{time:.0f}" for time in task[key].values()) for key in ("late_us", "solve_us")),
        ]
        for name, task in ending.tasks.items()
    ]
    outputs = (
        f"{len(ending.unwritten)} output(s) NOT made safe" if ending.unwritten else "safe values written"
    )
    lines = [
        f"Stopped by {ending.stop.reason.splitlines()[0].rstrip(':')}; {outputs}.",
        common.table(
            ["task", "scans", "missed", "late us p50 / p99 / max", "solve us p50 / p99 / max"], rows
        ),
    ]
    return "\n".join([*lines, common.verdict_text(result.verdict)] if result.verdict else lines)


def _print_or_give_up(descriptor: int, text: str) -> None:
    """A pipe that nobody reads must not keep a stopped runtime from exiting."""

    def write() -> None:
        data = (text + "\n").encode(errors="replace")
        with contextlib.suppress(OSError):
            while data:
                data = data[os.write(descriptor, data) :]

    thread = threading.Thread(target=write, daemon=True)
    thread.start()
    thread.join(_PRINT_PATIENCE)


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
    speed: Annotated[float, common.speed_option()] = 1.0,
    duration: Duration = None,
    as_json: Json = False,
) -> None:
    """Serve the models as the file's Modbus devices, for any controller to drive."""
    loaded, warnings = common.load_for(file, "plant")
    for warning in warnings:
        print(warning, file=sys.stderr)
    if not loaded.layout.devices:
        fail(f"{file} has no devices to serve; add one")
    played = None if scenario is None else common.scenario_of(loaded, scenario)
    try:
        asyncio.run(_serve(loaded, played, (host, port), speed, duration, as_json))
    except DeviceError as error:
        fail(f"{error}; choose another address with --port or --host", FAILED)
    except ModelError as error:
        fail(error, FAILED)


async def _serve(
    loaded: Plant,
    scenario: Scenario | None,
    address: tuple[str | None, int | None],
    speed: float,
    duration: float | None,
    as_json: bool,
) -> None:
    rig = Rig(loaded, scenario, *address)
    rig.on_refusal = lambda _, reason: print(f"an event was refused: {reason}", file=sys.stderr)
    async with contextlib.aclosing(rig):
        keys = await rig.serve()
        rig.start(time.monotonic_ns(), speed)
        running = asyncio.create_task(rig.keep_up())
        stop_on_signals(lambda _: running.cancel())
        served = [f"Serving {name} at {', '.join(map(str, found.values()))}" for name, found in keys.items()]
        print(json.dumps({"devices": keys}) if as_json else "\n".join(served), flush=True)
        await asyncio.wait([running], timeout=duration)
        running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await running


def safe(file: File, state: State = None, as_json: Json = False) -> None:
    """Write every output's safe value, and exit."""
    loaded, _ = common.load_for(file, None)
    unwritten = asyncio.run(make_safe(loaded))
    values = safe_values(loaded)
    if as_json:
        written = {tag: value for tag, value in values.items() if value is not None and tag not in unwritten}
        print(json.dumps({"written": written, "unwritten": unwritten}))
    else:
        rows = (
            [tag, "hold", "left as it is"]
            if value is None
            else [tag, f"{value:g}", "NOT written" if tag in unwritten else "written"]
            for tag, value in values.items()
        )
        print(common.table(["output", "safe value", "result"], rows))
    complaints = [f"{tag} was NOT made safe: {reason}" for tag, reason in unwritten.items()]
    if pid := state_directory.holder(state or state_directory.default_directory(loaded.name)):
        complaints.append(
            f"a runtime (process {pid}) is still running, and will write its own values again; stop it"
        )
    if complaints:
        fail("\n".join(complaints), FAILED)
