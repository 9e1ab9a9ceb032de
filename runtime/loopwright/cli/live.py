"""The commands that run in real time: run, hil and demo."""

import asyncio
import contextlib
import json
import os
import socket
import sys
import threading
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, Csv, File, Json, Junit, Priority, State, fail
from loopwright.core.device import DeviceError
from loopwright.core.service import LOOPBACK, Keys
from loopwright.core.text import suggest
from loopwright.engine.continuity.take_over import Past
from loopwright.engine.realtime.runtime import RealTime
from loopwright.plantfile import Plant
from loopwright.plantfile.checks import live_dependencies
from loopwright.processes.control.main import Control, Options, Result
from loopwright.processes.control.notify import Manager
from loopwright.processes.control.steering import RESET
from loopwright.processes.edits import refusal_of
from loopwright.scenarios.junit import write_junit
from loopwright.storage import directory as state_directory
from loopwright.storage import store
from loopwright.storage.archive import ARCHIVE

_DEMO_SECONDS: Final = 30.0
_DEMO_PORT: Final = 8080
_DEMO_SHORTEST_PERIOD: Final = 0.025
_PRINT_PATIENCE: Final = 2.0

Duration = Annotated[float | None, common.duration_option("Stop after this long by the clock")]
Cpu = Annotated[int | None, typer.Option(min=0, max=4095, metavar="N", help="Keep the scan on this CPU.")]
LockMemory = Annotated[bool, typer.Option("--lock-memory", help="Keep the control process out of swap.")]
ScenarioName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Play this scenario, and stop at its end.")
]
Web = Annotated[
    str | None,
    typer.Option(metavar="[HOST:]PORT", help="Serve the operator page here, whatever the file says."),
]
Broker = Annotated[
    str | None, typer.Option(metavar="URL", help="Use this MQTT broker. A simulation uses no other.")
]


def _given(web: str | None, broker: str | None) -> dict[str, Keys]:
    given: dict[str, Keys] = {} if web is None else {"web": {"listen": web}}
    return given | ({} if broker is None else {"mqtt": {"broker": broker}})


def run(
    file: File,
    duration: Duration = None,
    state: State = None,
    priority: Priority = None,
    cpu: Cpu = None,
    lock_memory: LockMemory = False,
    csv: Csv = None,
    web: Web = None,
    broker: Broker = None,
    simulate: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE", help="Replace this device by its emulator. Repeat it for more."),
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="[DEVICE]...")] = None,
    allow_live_outputs: Annotated[
        bool, typer.Option("--allow-live-outputs", help="Let real outputs depend on simulated signals.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check that this version can run it on that state.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Control the plant, in real time. Stopping writes every output's safe value."""
    if more and not simulate:
        fail(f"unexpected {more[0]}; run takes one file")
    simulated = list(dict.fromkeys([*simulate, *(more or ())])) if simulate else None
    loaded, warnings = common.load_for(file, "hil" if simulated else "run")
    for name in simulated or ():
        if name not in loaded.layout.devices:
            fail(f"{file} has no device {name}; {suggest(name, loaded.layout.devices)}")
    if simulated and not allow_live_outputs and (live := live_dependencies(loaded.layout, simulated)):
        lines = [f"the real output {tag} depends on the simulated {signal}" for tag, signal in live.items()]
        fail(
            "\n".join([*lines, "simulate its device too, or accept the risk with --allow-live-outputs"]),
            FAILED,
        )
    options = Options(
        simulated,
        duration,
        csv=csv,
        real_time=RealTime(priority, cpu, lock_memory),
        warnings=warnings,
        given=_given(web, broker),
    )
    if dry_run:
        _rehearse(loaded, options, state or state_directory.default_directory(loaded.name), as_json)
    else:
        _operate(loaded, options, state, as_json)


def _rehearse(loaded: Plant, options: Options, directory: Path, as_json: bool) -> None:
    """It opens no link and changes no file, so the plant may be running meanwhile."""
    try:
        for database in (store.STORE, ARCHIVE):
            database.check_format(directory)
        store.refuse_another(directory, store.peek(directory), loaded.name)
    except state_directory.StateError as error:
        fail(error, FAILED)
    warnings = [str(one) for one in options.warnings]
    # Only a warning, because a service may be given secrets that this command is not.
    if reason := refusal_of(loaded, options.simulated is not None, options.given, directory):
        warnings.append(f"warning: from here it would not start: {reason}")
    if as_json:
        print(json.dumps({"ok": True, "warnings": warnings}))
    else:
        print("\n".join([*warnings, f"{loaded.file}: ok to run on {directory}"]))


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
    web: Web = None,
    broker: Broker = None,
    junit: Junit = None,
    as_json: Json = False,
) -> None:
    """Control the models through the real drivers, on loopback. It never opens the file's own links."""
    loaded, warnings = common.load_for(file, "hil")
    if junit is not None and scenario is None:
        fail("--junit reports on a scenario; add --scenario")
    played = None if scenario is None else common.scenario_of(loaded, scenario)
    if played is not None and (needs := played.sim_only_keys):
        fail(f"scenario {scenario} has {needs[0]}, which needs a virtual PC; play it with loopwright sim")
    options = Options(
        list(loaded.layout.devices),
        duration,
        speed,
        played,
        csv,
        RealTime(priority, cpu, lock_memory),
        warnings,
        _given(web, broker),
    )
    _operate(loaded, options, state, as_json, junit)


def demo(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An example, or a plant file.")] = "karr-column",
    duration: Duration = None,
    state: State = None,
    web: Web = None,
) -> None:
    """Watch and operate an example over real Modbus, sped up. It plays its first scenario, and carries on."""
    loaded, warnings = common.load_for(name, "hil")
    scenario, speed = next(iter(loaded.scenarios.values()), None), 1.0
    if scenario is not None:
        speed = min(scenario.duration / _DEMO_SECONDS, loaded.fastest_period / _DEMO_SHORTEST_PERIOD)
        scenario = replace(scenario, expect={}, measure={}, show=())  # the user may do anything to the plant
    given = _given(web or str(_demo_port()), None)
    options = Options(
        list(loaded.layout.devices), duration, max(round(speed), 1), scenario, warnings=warnings
    )
    _operate(loaded, replace(options, given=given, endless=True), state, as_json=False)


def _demo_port() -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, _DEMO_PORT))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


async def _control(loaded: Plant, options: Options, directory: Path) -> Result:
    found = store.find(directory, loaded.name)
    result = await Control(loaded, options, directory, found and Past(*found)).run()
    while result.ending.stop == RESET:
        result = await Control(loaded, options, directory, None).run()
    return result


def _refuse_misnamed(loaded: Plant, state: Path) -> None:
    """Other commands find a service by its plant's name, and only that keeps a second run off its devices."""
    usual = state_directory.default_directory(loaded.name)
    if state.parent.name == usual.parent.name and state.name != usual.name:
        fail(f"{loaded.file} has the name {loaded.name}, and its service {state.name}; make them the same")


def _operate(
    loaded: Plant, options: Options, state: Path | None, as_json: bool, junit: Path | None = None
) -> None:
    options = replace(options, manager=Manager.take_from_environment())
    if options.manager and options.simulated is None and state is not None:
        _refuse_misnamed(loaded, state)
    try:
        with contextlib.ExitStack() as stack:
            directory = stack.enter_context(
                state_directory.hold(state, loaded.name, options.simulated is not None)
            )
            if options.simulated is not None and len(options.simulated) < len(loaded.layout.devices):
                # It keeps nothing there, but it must not share the real devices with a real run.
                stack.enter_context(state_directory.hold(None, loaded.name, simulation=False))
            for database in (store.STORE, ARCHIVE):
                database.check_format(directory)
            if reason := refusal_of(loaded, options.simulated is not None, options.given, directory):
                fail(reason)
            common.prepare_outputs([loaded], options.csv, junit)
            result = asyncio.run(_control(loaded, options, directory))
    except (state_directory.StateError, DeviceError) as error:
        fail(error, FAILED)

    ending, verdict = result.ending, result.verdict
    complaints = [f"{tag} was NOT made safe: {reason}" for tag, reason in ending.unwritten.items()]
    if ending.stop.failure:
        complaints.insert(0, f"stopped by {ending.stop.reason}")
    if not result.stored:
        complaints.append("the last changes may not be stored, so the next start will be a cautious one")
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
        "devices": ending.devices,
        "stopped_by": ending.stop.reason,
        "unwritten": ending.unwritten,
    }
    return report | ({"scenarios": {verdict.scenario: common.verdict_json(verdict)}} if verdict else {})


def _as_text(result: Result) -> str:
    ending = result.ending
    outputs = (
        f"{len(ending.unwritten)} output(s) NOT made safe" if ending.unwritten else "safe values written"
    )
    lines = [f"Stopped by {ending.stop.reason.splitlines()[0].rstrip(':')}; {outputs}."]
    lines += common.figure_tables(ending.tasks, ending.devices)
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
