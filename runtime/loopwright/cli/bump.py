"""The `bump` command. The test itself runs in the plant's scan; this asks for it, follows it and fits it."""

import contextlib
import csv
import json
import math
import sys
import time
import uuid
from pathlib import Path
from typing import Annotated, Final

import typer
from rich.console import Console
from rich.progress import Progress

from loopwright.cli import common, identify
from loopwright.cli.common import FAILED, Json, Running, fail
from loopwright.cli.operate import answered, only_plant
from loopwright.engine.scan.bump import COMPLETE, Trace
from loopwright.processes.client import Client
from loopwright.storage.directory import StateError

_ASK_EVERY: Final = 0.2
_PATIENCE: Final = 120.0


def bump(
    loop: Annotated[str, typer.Argument(metavar="LOOP", show_default=False)],
    step: Annotated[float, typer.Option(metavar="N", help="How far to move the output, in its own units.")],
    within: Annotated[
        tuple[float, float], typer.Option(metavar="LOW HIGH", help="End it if the measurement leaves these.")
    ],
    duration: Annotated[float, common.duration_option("The length of the whole test")],
    relay: Annotated[
        float | None,
        typer.Option(metavar="BAND", help="Reverse the step each time the measurement strays this far."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--csv", metavar="OUT", help="Keep the data in this file.")
    ] = None,
    state: Running = None,
    as_json: Json = False,
) -> None:
    """Test a running loop by a step or a relay, put it back, and propose a tuning. Nothing is applied."""
    if not all(map(math.isfinite, (step, *within, relay or 0))) or within[0] >= within[1]:
        fail("give numbers for --step and --relay, and for --within the lower limit and then the higher")
    if not step or (relay is not None and relay <= 0):
        fail("--step must not be zero, and --relay must be above zero")
    if out and out.exists():
        fail(f"{out} exists, and may hold an earlier test; name another file")
    common.prepare_outputs([], out)
    seen = Trace(token := uuid.uuid4().hex, 0.0)
    body = {"do": "bump", "loop": loop, "step": step, "seconds": duration, "within": within, "band": relay}
    try:
        directory = state or only_plant()
        with contextlib.closing(Client(directory)) as client:
            print(
                f"{answered(client.ask(body | {'token': token}), as_json)['message']}; Ctrl-C ends it",
                file=sys.stderr,
            )
            with contextlib.suppress(KeyboardInterrupt):
                _follow(client, seen, duration)
        if not seen.left:
            # On a new connection, for the old one may have been left in the middle of an answer.
            with contextlib.closing(Client(directory)) as client:
                client.ask({"do": "endbump", "token": token})
                _follow(client, seen, duration)
    except StateError as error:
        fail(f"{error}" + "; a plant that still runs ends the test by itself" * bool(seen.period), FAILED)
    finally:
        if out:
            _save(out, loop, seen)
    print(f"{loop} is {seen.left}", file=sys.stderr)
    if seen.ending != COMPLETE:
        if as_json:
            print(json.dumps({"aborted": seen.ending}))
        fail(f"the test was aborted, because {seen.ending}", FAILED)
    _propose(loop, seen, as_json)


def _follow(client: Client, seen: Trace, duration: float) -> None:
    """Until the loop has been put back. It is this asking that keeps the test alive."""
    console, news = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("", total=duration)
        while not seen.left:
            answer = answered(
                client.ask({"do": "trace", "token": seen.token, "first": len(seen.rows)}), False
            )
            seen.period, seen.tags, seen.ending = answer["period"], answer["tags"], answer["ending"]
            if rows := answer["rows"]:
                seen.rows += rows
                news, (elapsed, output, pv) = time.monotonic(), rows[-1]
                progress.update(bar, completed=elapsed, description=f"out {output:.5g}  pv {pv:.5g}")
            else:
                seen.left = answer["left"]
            if time.monotonic() - news > _PATIENCE + duration / 10:
                waiting = (
                    f"the test has ended, because {seen.ending}, but its loop is not yet back; see status"
                )
                fail(
                    waiting
                    if seen.ending
                    else "the plant is not scanning; it will end the test when it does",
                    FAILED,
                )
            if not answer["left"]:
                time.sleep(_ASK_EVERY)


def _save(path: Path, loop: str, seen: Trace) -> None:
    """A full disk must not cost the user the result as well."""
    try:
        if not seen.rows:
            path.unlink()
            return
        with path.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows(
                [["time", f"{loop}.out", f"{loop}.pv"], *seen.rows]
            )
        print(f"Wrote {path}", file=sys.stderr)
    except OSError as error:
        print(f"cannot write {path}: {error.strerror}", file=sys.stderr)


def _propose(loop: str, seen: Trace, as_json: bool) -> None:
    from loopwright.analysis import identify as fitting  # numpy would slow the start of every command
    from loopwright.analysis.tuning import given, methods
    from loopwright.analysis.tuning.laws import Unworkable
    from loopwright.analysis.tuning.request import Request
    from loopwright.analysis.tuning.uncertain import Uncertainty
    from loopwright.cli import tune_work
    from loopwright.cli.tune_subject import Subject

    times, outputs, pvs = zip(*seen.rows, strict=True)
    try:
        fit = fitting.identify(times, {f"{loop}.out": outputs}, pvs)
        for warning in fit.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        model = given.from_seconds(fit.effects[0].model())
        uncertainty = Uncertainty.of(fit.effects[0].uncertainty)
        subject = Subject([[model]], seen.period, [loop], [seen.tags], uncertainty=uncertainty)
        if as_json:
            keys = methods.tune("optimal", model, seen.period, Request()).block
            for warning in (doubts := tune_work.warnings_of(keys, subject)):
                print(f"warning: {warning}", file=sys.stderr)
            proposal = {"block": keys | seen.tags, "warnings": [*fit.warnings, *doubts]}
            print(json.dumps(fit.as_json() | proposal))
            return
    except (fitting.Unfit, Unworkable) as error:
        fail(f"no tuning: {error}", FAILED)
    print("\n".join(identify.summary(fit, f"{loop}.pv")), end="\n\n")
    tune_work.carry_out(tune_work.Job("optimal", Request(), compare=False), subject, as_json=False)
    print(
        "This tuning has not been applied: put these keys in the loop's block, and reload.", file=sys.stderr
    )
