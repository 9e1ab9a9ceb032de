"""The search: many seeds on every core, and then the shrinking of what failed.

    result = search(lambda seed: plant, range(200))
    for failure in result.failures:
        print(failure.plant_text())

The result is the same whatever the number of jobs.
"""

import contextlib
import importlib
import tempfile
from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Final, Literal

from loopwright.core.durations import format_duration
from loopwright.plantfile.plant import Plant
from loopwright.scenarios.expectations import Breach
from loopwright.simulation.disk import scratch_folder
from loopwright.simulation.stress import saving
from loopwright.simulation.stress.case import FOUND, Case, Outcome, RawEvent
from loopwright.simulation.stress.shrink import EFFORT, shrink, way_of
from loopwright.simulation.stress.upsets import KINDS, lay_upsets
from loopwright.simulation.workers import Crash, Item, Result, cores, in_processes

MOST_SHRUNK: Final = 10

OnProgress = Callable[[Literal["runs", "failures shrunk"], int, int], None]
"""It is told what is being counted, how many are done, and how many there are."""


@dataclass(frozen=True)
class Failure:
    seed: int
    """The lowest that failed in this way."""
    breach: Breach
    """As it happens in `case`."""
    case: Case
    runs: int = 1
    """How many failed in this way."""
    is_shrunk: bool = False

    @property
    def events(self) -> list[RawEvent]:
        return self.case.events

    def plant_text(self, folder: Path | None = None, advice: str = "") -> str:
        """A whole plant file, whose scenario `found` fails. Its paths start from `folder`, if given."""
        document, breach = self.case.document, self.breach
        if folder is not None:
            document = saving.seen_from(folder, document, self.case.origin)
        comment = f"With seed {self.seed}, the invariant {breach.invariant} is broken at "
        comment += f"{format_duration(breach.time)}: {breach.text}\n"
        comment += advice or f"To see it happen, give this file to loopwright sim. The scenario is {FOUND}."
        return saving.plant_text(document, comment)


@dataclass
class SearchResult:
    runs: int = 0
    """Those that were played and judged."""
    plant_hours: float = 0.0
    failures: list[Failure] = field(default_factory=list)
    """One for each key, in order of seed."""
    warnings: list[tuple[int, str]] = field(default_factory=list)
    """The seeds in which a model failed, each with how."""
    errors: list[tuple[int, str]] = field(default_factory=list)
    """The seeds whose run or shrinking raised an exception, each with that. Never ignore them."""
    interrupted: bool = False
    """By Ctrl-C. The rest is what had been found by then."""


def play_seed(
    plant: Plant, seed: int, kinds: Collection[str] = KINDS, scenario: str | None = None
) -> Outcome:
    """One run, in this process and with no shrinking. See its `breaches` and `plant_seconds`."""
    return lay_upsets(plant, seed, kinds, scenario).play()


def search(
    plant_for: Callable[[int], Plant],
    seeds: Sequence[int],
    *,
    kinds: Collection[str] = KINDS,
    scenario: str | None = None,
    jobs: int | None = None,
    key: Callable[[Breach, Plant], Hashable] = lambda breach, _: way_of(breach),
    most_shrunk: int = MOST_SHRUNK,
    on_progress: OnProgress = lambda *_: None,
) -> SearchResult:
    """Play each seed on its plant, in forked processes. The caller must have no other thread.

    `plant_for` must give the same plant whenever it is given the same seed. Breaches with the same `key`,
    which must be picklable, are one failure. The first `most_shrunk` failures are shrunk; the others keep all
    their events, but fail in `sim` all the same.
    """
    jobs, result = jobs or cores(), SearchResult()
    importlib.import_module("loopwright.simulation.whole_runtime")  # once, and not in each process
    seconds: dict[int, float] = {}
    found: dict[Hashable, dict[int, Breach]] = {}
    documents: dict[int, dict[str, Any]] = {}

    def run(seed: int) -> tuple[Outcome, list[Hashable], dict[str, Any]]:
        case = lay_upsets(plant := plant_for(seed), seed, kinds, scenario)
        outcome = case.play()
        return outcome, [key(breach, plant) for breach in outcome.breaches], case.document

    with _until_ctrl_c(result), contextlib.closing(_in_scratch_folder(run, seeds, jobs)) as finished:
        for done, (seed, played) in enumerate(finished, 1):
            if isinstance(played, Crash):
                result.errors.append((seed, played.reason))
            else:
                outcome, keys, document = played
                seconds[seed] = outcome.plant_seconds
                result.warnings += [(seed, text) for text in outcome.warnings]
                for breach, one in zip(outcome.breaches, keys, strict=True):
                    if all(seed < other for other in found.get(one, ())):
                        documents[seed] = document
                    found.setdefault(one, {}).setdefault(seed, breach)
            on_progress("runs", done, len(seeds))

    result.runs, result.plant_hours = len(seconds), sum(sorted(seconds.values())) / 3600
    for breaches in found.values():
        seed = min(breaches)
        case = Case(plant_for(seed), documents[seed])
        result.failures.append(Failure(seed, breaches[seed], case, len(breaches)))
    result.failures.sort(key=lambda one: (one.seed, one.breach.time, way_of(one.breach)))
    _shrink_failures(result, 0 if result.interrupted else most_shrunk, jobs, on_progress)
    result.warnings.sort()
    result.errors.sort()
    return result


def _shrink_failures(result: SearchResult, most: int, jobs: int, on_progress: OnProgress) -> None:
    failures = result.failures

    def run(index: int) -> tuple[dict[str, Any], Breach]:
        case, breach = shrink(failures[index].case, failures[index].breach, EFFORT if index < most else 0)
        return case.document, breach

    indexes = range(len(failures))
    with _until_ctrl_c(result), contextlib.closing(_in_scratch_folder(run, indexes, jobs)) as finished:
        for done, (index, shrunk) in enumerate(finished, 1):
            failure = failures[index]
            if isinstance(shrunk, Crash):
                result.errors.append((failure.seed, f"while it was shrunk: {shrunk.reason}"))
            else:
                case = failure.case.with_document(shrunk[0])
                failures[index] = replace(failure, case=case, breach=shrunk[1], is_shrunk=index < most)
            on_progress("failures shrunk", done, len(failures))


@contextlib.contextmanager
def _until_ctrl_c(result: SearchResult) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        result.interrupted = True


def _in_scratch_folder(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Generator[tuple[Item, Result | Crash], None, None]:
    """A process that is killed cannot remove its virtual disk, so all of those are kept in one folder."""
    with scratch_folder("loopwright-stress-") as folder:

        def work_there(item: Item) -> Result:
            tempfile.tempdir = folder
            return work(item)

        yield from in_processes(work_there, items, jobs)
