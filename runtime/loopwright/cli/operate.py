"""The commands that operate a running plant."""

import contextlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from loopwright.cli import common
from loopwright.cli.common import BAD_INPUT, FAILED, Json, Running, fail, table
from loopwright.core.durations import format_duration
from loopwright.core.text import show_value
from loopwright.plantfile.document import parse
from loopwright.plantfile.problems import Findings, PlantFileError
from loopwright.processes.client import Client
from loopwright.processes.service.loop_view import clock
from loopwright.storage import directory as state_directory

Name = Annotated[str, typer.Argument(metavar="NAME", show_default=False)]
Off = Annotated[bool, typer.Option("--off", help="End it.")]
NEGATIVE_NUMBERS = {"ignore_unknown_options": True}


def _lasting(meaning: str) -> Any:
    return common.duration_option(meaning, "--for")


def _ask(state: Path | None, body: dict[str, Any]) -> dict[str, Any]:
    try:
        with contextlib.closing(Client(state or only_plant())) as client:
            answer = client.ask(body)
    except state_directory.StateError as error:
        fail(error, FAILED)
    return answer


def only_plant() -> Path:
    """A simulation is never chosen unasked, lest a command that was meant for the plant go to it."""
    found, plants = state_directory.running(), state_directory.default_root()
    if len(found) != 1 or found[0].parent != plants:
        choices = "".join(f"\n  --state {one}" + " (a simulation)" * (one.parent != plants) for one in found)
        nothing = "no plant is running here; name its directory with --state"
        fail(f"name the plant with one of:{choices}" if found else nothing, FAILED)
    return found[0]


def answered(answer: dict[str, Any], as_json: bool) -> dict[str, Any]:
    if not answer["ok"]:
        if as_json:
            print(json.dumps(answer))
        fail(
            answer["error"]
            if answer.get("unknown") or answer.get("bad_input")
            else f"refused: {answer['error']}",
            BAD_INPUT if answer.get("bad_input") else FAILED,
        )
    return answer


def _order(state: Path | None, as_json: bool, **body: Any) -> None:
    answer = answered(_ask(state, body), as_json)
    if as_json:
        print(json.dumps(answer))
    elif answer.get("waits"):
        print(f"{answer['message']}\nThe command is {_fate(answer)}, but it has NOT taken effect yet.")
    else:
        print(f"{answer['message']}: {_fate(answer)}")


def _fate(answer: Mapping[str, Any]) -> str:
    return "applied and stored" if answer["stored"] else f"applied, but NOT stored ({answer['why']})"


def _value(text: str) -> Any:
    """As it would be read from a plant file."""
    if text.startswith("--"):
        fail(f"there is no option {text}")
    try:
        return (
            parse(f"value: {text}", Findings("value"))["value"] if text.strip() and "\n" not in text else text
        )
    except PlantFileError:
        return text


def status(state: Running = None, as_json: Json = False) -> None:
    """Show a running plant's loops, interlocks, alarms, forces and timing."""
    answer = answered(_ask(state, {"do": "status"}), as_json)
    print(json.dumps(answer) if as_json else "\n\n".join(_sections(answer)))


def _sections(found: Mapping[str, Any]) -> Iterator[str]:
    def cell(value: Any) -> str:
        return "BAD" if value is None else f"{value:.6g}" if isinstance(value, float) else show_value(value)

    def left(seconds: float | None) -> str:
        return "until released" if seconds is None else f"{format_duration(round(seconds))} left"

    def interlock(one: Mapping[str, Any]) -> list[str]:
        word = ("TRIPPED" if one["active"] else "TRIPPED, can be reset") if one["tripped"] else "clear"
        notes = [f"lacks {name}" for name in one["lacking"]] + [
            f"{name} BYPASSED, {left(time)}" for name, time in one["bypasses"].items()
        ]
        first = one["first_out"], one.get("first_out_text")
        return [word, ": ".join(filter(None, first)) if one["tripped"] else "", "; ".join(notes)]

    yield f"{found['title']}; running for {clock(found['time'])}"
    for headings, rows in (
        (
            ["loop", "mode", "actual", "set point", "measurement", "output"],
            [[name, *map(cell, one.values())] for name, one in found["loops"].items()],
        ),
        (
            ["motor", "state", ""],
            [
                [name, one["state"], "waits for a start" * bool(one["held"])]
                for name, one in found["motors"].items()
            ],
        ),
        (
            ["held back", "why", "remedy"],
            [[name, one["text"], one["remedy"]] for name, one in found.get("reasons", {}).items()],
        ),
        (
            ["interlock", "state", "first out", ""],
            [[name, *interlock(one)] for name, one in found["interlocks"].items()],
        ),
        (
            ["alarm", "priority", "state", ""],
            [[one[key] for key in ("name", "priority", "state", "message")] for one in found["alarms"]],
        ),
        (
            ["forced", "to", ""],
            [[tag, cell(one["value"]), left(one["left"])] for tag, one in found["forces"].items()],
        ),
    ):
        if rows:
            yield table(headings, rows)
    yield from common.figure_tables(found["tasks"], found["devices"])


def why(name: Name, state: Running = None, as_json: Json = False) -> None:
    """Say what decides an output, a loop, a motor or any other block now, and what would free it."""
    answer = answered(_ask(state, {"do": "why", "name": name}), as_json)
    reasons = answer["reasons"]
    print(json.dumps({"name": answer["name"], "reasons": reasons}) if as_json else "\n".join(_lines(reasons)))


def _lines(reasons: Iterable[Mapping[str, str]]) -> Iterator[str]:
    """A remedy is given once, under the first reason that it frees."""
    given = {""}
    for reason in reasons:
        yield reason["text"]
        if reason["remedy"] not in given:
            given.add(reason["remedy"])
            yield f"    remedy: {reason['remedy']}"


def get(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Signals, parameters or blocks.")
    ] = None,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Read signals and parameters; with no name, every signal."""
    found = answered(_ask(state, {"do": "get", "names": names or []}), as_json)["signals"]
    rows = (
        [name, "" if one["value"] is None else show_value(one["value"]), one["quality"]]
        for name, one in found.items()
    )
    print(json.dumps(found) if as_json else table(["name", "value", "quality"], rows))


def set_(
    pairs: Annotated[list[str], typer.Argument(metavar="NAME VALUE [NAME VALUE]...", show_default=False)],
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Set ports, parameters and unwritten outputs, spelt as in a plant file. All apply, or none."""
    values = [_value(text) for text in pairs]
    if len(pairs) % 2 or len(set(pairs[::2])) < len(pairs) // 2:
        fail("give each name once, with one value, as in: set TIC1.mode manual TIC1.out 40")
    _order(state, as_json, do="set", values=dict(zip(pairs[::2], values[1::2], strict=True)))


def reset(name: Name, state: Running = None, as_json: Json = False) -> None:
    """Reset an interlock, a block, or an output that waits for a command."""
    _order(state, as_json, do="reset", name=name)


def ack(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Acknowledge an alarm; with no name, all of them."""
    _order(state, as_json, do="ack", name=name)


def _seconds(lasting: float | None, off: bool) -> float | None:
    if off and lasting is not None:
        fail("give --for or --off, not both")
    return 0 if off else lasting


def shelve(
    name: Name,
    lasting: Annotated[float | None, _lasting("For this long, and not the longest allowed")] = None,
    off: Off = False,
    out_of_service: Annotated[
        bool, typer.Option("--out-of-service", help="With no end, for maintenance.")
    ] = False,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Silence an alarm for a time."""
    if out_of_service and lasting is not None:
        fail("an alarm is out of service until --off; leave out --for")
    if out_of_service:
        _order(state, as_json, do="service", name=name, in_service=off)
    else:
        _order(state, as_json, do="shelve", name=name, seconds=_seconds(lasting, off))


def force(
    tag: Annotated[str, typer.Argument(metavar="TAG", show_default=False)],
    value: Annotated[str | None, typer.Argument(metavar="[VALUE]", show_default=False)] = None,
    lasting: Annotated[float | None, _lasting("Release it after this long")] = None,
    off: Off = False,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Hold an input or an output at a value. It never overrides an interlock."""
    forced = None if value is None else _value(value)
    if off == (forced is not None):
        fail("give a value to force it to, or --off to release it")
    _order(state, as_json, do="force", tag=tag, value=forced, seconds=_seconds(lasting, off) or None)


def bypass(
    name: Annotated[str, typer.Argument(metavar="INTERLOCK[.CAUSE]", show_default=False)],
    lasting: Annotated[float | None, _lasting("For this long, and not the longest allowed")] = None,
    off: Off = False,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Bypass a cause or a permissive, where the plant file allows it."""
    _order(state, as_json, do="bypass", name=name, seconds=_seconds(lasting, off))


def reload(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="The default is the one that it was started with.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what differs.")] = False,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Check the edited plant file, and swap it in between two scans."""
    body = {"do": "reload", "file": file and os.path.abspath(file), "dry_run": dry_run}
    answer = answered(_ask(state, body), as_json)
    for warning in answer["warnings"]:
        print(warning, file=sys.stderr)
    outcome = (
        _fate(answer)
        if answer["applied"]
        else "nothing was changed"
        if answer["differences"]
        else "nothing differs"
    )
    print(json.dumps(answer) if as_json else "\n".join([*answer["differences"], f"reload: {outcome}"]))
