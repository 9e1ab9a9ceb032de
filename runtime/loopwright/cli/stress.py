"""The `stress` command."""

import json
import shlex
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, File, Json, fail
from loopwright.cli.progress import Tally
from loopwright.core.durations import format_duration
from loopwright.core.text import suggest
from loopwright.plantfile import Plant
from loopwright.plantfile.sections import BUILT_IN_INVARIANTS

if TYPE_CHECKING:
    from loopwright.simulation.stress.search import Failure, SearchResult

_SHOWN_SEEDS: Final = 5


def stress(
    file: File,
    runs: Annotated[int, typer.Option(metavar="N", min=1, max=10**9, help="How many runs.")] = 100,
    seed: Annotated[
        int, typer.Option(metavar="S", min=0, max=10**18, help="The first run's seed. Each next run adds 1.")
    ] = 0,
    upsets: Annotated[
        str | None,
        typer.Option(
            metavar="KIND,...",
            help="Only these, of stop, crash, reload, restore, outage, power_cycle, sensor, force, command, "
            "overrun and disk.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Lay the upsets over this one only.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a plant file for each failure, for sim.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Runs at once. The default is one a core.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Play the scenarios with seeded upsets laid over them, and report each invariant that breaks."""
    from loopwright.simulation.stress.search import search

    plant = common.load_and_warn(file, "sim")
    kinds = _kinds(upsets, plant)
    if scenario is not None:
        common.scenario_of(plant, scenario)
    if save is not None:
        _prepare_folder(save)
    try:
        with Tally() as tally:
            seeds = range(seed, seed + runs)
            result = search(
                lambda _: plant, seeds, kinds=kinds, scenario=scenario, jobs=jobs, on_progress=tally.show
            )
    except OSError as error:
        fail(f"cannot start another run: {error.strerror}; try fewer --jobs", FAILED)

    command = ["loopwright", "stress", file]
    command += ["--upsets", ",".join(kinds)] * (upsets is not None)
    command += ["--scenario", scenario] if scenario else []
    paths = [_save(failure, save, command) if save else None for failure in result.failures]
    for word, notes in (("warning", result.warnings), ("error", result.errors)):
        for number, text in notes[:_SHOWN_SEEDS]:
            print(f"{word}: seed {number}: {text}", file=sys.stderr)
        if len(notes) > _SHOWN_SEEDS:
            print(f"{word}: and {len(notes) - _SHOWN_SEEDS} more; --json gives them all", file=sys.stderr)
    print(json.dumps(_as_json(result, paths)) if as_json else "\n".join(_as_text(result, paths, command)))
    if result.failures or result.errors or result.interrupted:
        raise typer.Exit(FAILED)


def _kinds(given: str | None, plant: Plant) -> list[str]:
    from loopwright.simulation.stress.upsets import KINDS, possible_kinds

    if given is None:
        return list(KINDS)
    kinds = [word.strip() for word in given.split(",")]
    for kind in kinds:
        if kind not in KINDS:
            fail(f"--upsets: {kind[:40]!r} is no kind of upset; {suggest(kind, KINDS)}")
    if not possible_kinds(plant, kinds):
        choices = ", ".join(possible_kinds(plant))
        fail(f"--upsets: {plant.file} has no device or tag for {' or '.join(kinds)}; choose from {choices}")
    return kinds


def _prepare_folder(folder: Path) -> None:
    """So that a wrong path shows before the search and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        fail(f"--save: cannot write in {folder}: {error.strerror}; name a folder that you can write to")


def _again(command: Sequence[str], seed: int) -> str:
    return shlex.join([*command, "--seed", str(seed), "--runs", "1"])


def _save(failure: "Failure", folder: Path, command: Sequence[str]) -> Path | None:
    from loopwright.simulation.stress.saving import save

    advice = "To see it happen, give this file to loopwright sim. To find it again:\n"
    text = failure.plant_text(folder, f"{advice}  {_again(command, failure.seed)}")
    try:
        return save(text, folder, f"{failure.breach.invariant}-{failure.seed}")
    except OSError as error:
        print(f"error: seed {failure.seed}: cannot write in {folder}: {error.strerror}", file=sys.stderr)
        return None


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _as_text(result: "SearchResult", paths: Sequence[Path | None], command: Sequence[str]) -> Iterator[str]:
    from loopwright.simulation.stress.saving import one_line

    for failure, path in zip(result.failures, paths, strict=True):
        breach, runs = failure.breach, _count(failure.runs, "run")
        kind = "built-in invariant" if breach.invariant in BUILT_IN_INVARIANTS else "invariant"
        yield f"{kind} {breach.invariant}: broken in {runs}, first with seed {failure.seed}"
        if failure.is_shrunk:
            yield from [f"  - {one_line(event)}" for event in failure.events] or [
                "  It needs no event at all."
            ]
        else:
            yield f"  Its {_count(len(failure.events), 'event')} were not shrunk."
        yield f"  at {format_duration(breach.time)}: {breach.text}"
        if path and failure.is_shrunk:
            yield f"  To see more: {shlex.join(['loopwright', 'sim', str(path)])}"
        else:
            yield f"  To see more: {_again(command, failure.seed)} --save found"
        yield ""
    summary = f"{_count(result.runs, 'run')}, {result.plant_hours:.2f} plant hours: "
    summary += _count(len(result.failures), "failure") if result.failures else "no invariant was broken"
    summary += f"; {_count(len(result.errors), 'run')} ended on an error" * bool(result.errors)
    yield summary + "; it was interrupted" * result.interrupted


def _as_json(result: "SearchResult", paths: Sequence[Path | None]) -> dict[str, Any]:
    return {
        "runs": result.runs,
        "plant_hours": round(result.plant_hours, 6),
        "failures": [
            {
                "invariant": one.breach.invariant,
                "seed": one.seed,
                "events": one.events,
                "file": str(path) if path else None,
                **{key: getattr(one.breach, key) for key in ("time", "text", "rule", "subject")},
                "runs": one.runs,
                "shrunk": one.is_shrunk,
            }
            for one, path in zip(result.failures, paths, strict=True)
        ],
        "warnings": [{"seed": seed, "text": text} for seed, text in result.warnings],
        "errors": [{"seed": seed, "text": text} for seed, text in result.errors],
        "interrupted": result.interrupted,
    }
