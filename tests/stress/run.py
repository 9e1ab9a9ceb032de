"""`make stress`: seeded upsets over generated plants. It exits 1 on any failure."""

import argparse
import contextlib
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

from loopwright.core.durations import format_duration
from loopwright.engine import Simulation
from loopwright.plantfile import load
from loopwright.plantfile.sections import BUILT_IN_INVARIANTS
from loopwright.simulation.disk import scratch_folder
from loopwright.simulation.stress.case import FOUND
from loopwright.simulation.stress.saving import save
from loopwright.simulation.stress.search import Failure, play_seed
from loopwright.simulation.stress.shrink import shrink
from loopwright.simulation.stress.upsets import lay_upsets
from loopwright.simulation.workers import Crash, cores, in_processes
from stress.generator import generated_plant

RUNS = 500
_ERRORS_SHOWN = 10
_WARM_UP = Path(__file__).with_name("overlaps") / "pulsed-heater-is-reloaded.yaml"


@dataclass
class Tally:
    runs: int = 0
    plant_seconds: float = 0.0
    broken: dict = field(default_factory=dict)
    """For each invariant and rule, the seeds that broke it, each with its first breach."""
    errors: list = field(default_factory=list)
    """Seeds that could not be played to their end, or shrunk, each with the reason."""

    def add(self, seed, outcome):
        if isinstance(outcome, Crash):
            self.errors.append((seed, outcome.reason))
            return
        self.runs += 1
        self.plant_seconds += outcome.plant_seconds
        self.errors += [(seed, f"a model failed: {text}") for text in outcome.warnings]
        for breach in outcome.breaches:
            self.broken.setdefault((breach.invariant, breach.rule), {}).setdefault(seed, breach)

    def passes(self):
        return not (self.errors or self.broken)

    def lines(self):
        yield f"{self.runs} runs, {self.plant_seconds / 3600:.1f} plant hours"
        for way, breaches in sorted(self.broken.items()):
            seed = min(breaches)
            yield f"{':'.join(way)}: broken by {len(breaches)} of the seeds, first by {seed}"
            yield f"  at {format_duration(breaches[seed].time)}: {breaches[seed].text}"
        yield from (f"ERROR seed {seed}: {reason}" for seed, reason in sorted(self.errors)[:_ERRORS_SHOWN])
        if len(self.errors) > _ERRORS_SHOWN:
            yield f"ERROR and {len(self.errors) - _ERRORS_SHOWN} more"

    def first_failures(self, most, only):
        """Pairs of a seed and a breach. `only` is an invariant, or one of its rules, or None for all."""
        return [
            (seed, breaches[seed])
            for way, breaches in sorted(self.broken.items())
            if only in (None, way[0], ":".join(way))
            for seed in sorted(breaches)[:most]
        ]


def _with_progress(what, work, items, count, jobs):
    """As `in_processes`. Progress overwrites one line on a terminal, and otherwise takes a line now and then."""
    on_terminal, shown_at = sys.stderr.isatty(), time.monotonic()
    with contextlib.closing(in_processes(work, items, jobs)) as finished:
        for done, pair in enumerate(finished, 1):
            if on_terminal or done == count or time.monotonic() > shown_at + 15:
                end = "\r" if on_terminal and done < count else "\n"
                print(f"{done} of {count} {what}", end=end, file=sys.stderr, flush=True)
                shown_at = time.monotonic()
            yield pair


def _play(tally, seeds, jobs):
    # What one run imports and caches here, before the fork, is ready for all the others.
    Simulation(load(_WARM_UP), FOUND).finish()
    plants = ((generated_plant(seed), seed) for seed in seeds)
    for (_, seed), outcome in _with_progress("runs", lambda pair: play_seed(*pair), plants, len(seeds), jobs):
        tally.add(seed, outcome)


def _shrunk_text(failure):
    seed, breach = failure
    case, breach = shrink(lay_upsets(generated_plant(seed), seed), breach)
    return Failure(seed, breach, case).plant_text()


def _save(tally, failures, folder, jobs):
    folder.mkdir(parents=True, exist_ok=True)
    for (seed, breach), text in _with_progress("shrunk", _shrunk_text, failures, len(failures), jobs):
        if isinstance(text, Crash):
            tally.errors.append((seed, f"while it was shrunk: {text.reason}"))
        else:
            stem = "-".join(f"{breach.invariant} {breach.rule} {seed}".split())
            print(f"saved {save(text, folder, stem)}", flush=True)


def _at_least_one(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give 1 or more")
    return int(text)


def _options(arguments):
    parser = argparse.ArgumentParser(prog="make stress ARGS=...", description=__doc__)
    add = parser.add_argument
    add("--runs", type=_at_least_one, default=RUNS, help=f"how many seeds, each with its own plant ({RUNS})")
    add("--seed", type=int, default=0, help="the first of them (0)")
    add("--jobs", type=_at_least_one, default=cores(), help="how many at once (one for each core)")
    add("--save", type=Path, metavar="DIR", help="shrink the first failures of each rule, and save them here")
    add("--each", type=_at_least_one, default=2, help="how many to save for each rule (2)")
    add("--only", metavar="INVARIANT[:RULE]", help="save only the failures of this")
    options = parser.parse_args(arguments)
    if options.only and not options.save:
        parser.error("--only chooses what is saved; give --save too")
    if options.only and options.only.partition(":")[0] not in BUILT_IN_INVARIANTS:
        parser.error(f"--only names no invariant; they are {', '.join(BUILT_IN_INVARIANTS)}")
    return options


def main(arguments=None):
    options, tally = _options(arguments), Tally()
    # A process that is killed cannot remove its virtual disk, so all of those are kept in one folder.
    with scratch_folder("loopwright-stress-") as tempfile.tempdir:
        try:
            _play(tally, range(options.seed, options.seed + options.runs), options.jobs)
            if options.save:
                _save(tally, tally.first_failures(options.each, options.only), options.save, options.jobs)
            status = 0 if tally.passes() else 1
        except KeyboardInterrupt:
            status = 130
    print(*tally.lines(), sep="\n")
    return status


if __name__ == "__main__":
    sys.exit(main())
