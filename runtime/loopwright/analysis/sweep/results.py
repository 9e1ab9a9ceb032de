"""The runs of a sweep as a table, a summary and a page."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, Final

from loopwright.analysis.page import render
from loopwright.analysis.sweep.plan import amount, spelt
from loopwright.analysis.sweep.runs import Run, Sweep
from loopwright.core.durations import parse_duration
from loopwright.core.text import suggest

_USUAL: Final = ("iae", "overshoot", "settling", "output_travel")
_MOST_FIGURES: Final = 8
_LISTED_RUNS: Final = 2000


def every_figure(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.figures))


def usual_figures(sweep: Sweep, runs: Sequence[Run]) -> list[str]:
    """What the scenario shows and sets limits on, and then the first few of a loop's response."""
    scenario = sweep.plant.scenarios[sweep.scenario]
    given = dict.fromkeys(name for run in runs for name, value in run.figures.items() if value is not None)
    limited = [f"{name}.{key}" for name, measure in scenario.measure.items() for key in measure.expect]
    usual = [name for name in given if name.rpartition(".")[2] in _USUAL]
    usual = usual or [name for name in given if name.endswith((".mean", ".deviation"))]
    return [name for name in dict.fromkeys((*limited, *scenario.show, *usual)) if name in given][
        :_MOST_FIGURES
    ]


def refuse_unknown(figures: Sequence[str], known: Sequence[str]) -> None:
    for name in figures:
        if name not in known:
            raise ValueError(f"the scenario gives no figure {name}; {suggest(name, known)}")


def cells(run: Run, figures: Sequence[str]) -> list[str]:
    numbers = (run.figures.get(name) for name in figures)
    return [
        str(run.number),
        *map(spelt, run.values),
        run.status,
        *("-" if one is None else f"{one:.4g}" for one in numbers),
    ]


def summary(sweep: Sweep, runs: Sequence[Run]) -> str:
    counts, scenario = Counter(run.status for run in runs), sweep.plant.scenarios[sweep.scenario]
    expects: object = scenario.expect or any(one.expect for one in scenario.measure.values())
    expects = expects or sweep.plant.invariants or scenario.built_in_invariants
    share = 100 * counts["passed"] / max(len(runs), 1)
    percent = round(share) if share in (0, 100) else min(max(round(share, 1), 0.1), 99.9)
    words = f"{counts['passed']} of {len(runs)} runs ({percent:g} %) "
    words += "met expect" if expects else "ran to the end; the scenario has no expect"
    words += f"; {counts['not loaded']} did not load" * bool(counts["not loaded"])
    words += f"; {counts['crashed']} crashed" * bool(counts["crashed"])
    return words + f". It was stopped short of its {len(sweep.plan)}" * (len(runs) < len(sweep.plan)) + "."


def _axis(name: str, values: Sequence[Any]) -> dict[str, Any]:
    """Numbers and durations lie on a scale. Anything else stands in a row, in the order given."""
    with contextlib.suppress(ValueError):
        numbers, units = zip(*map(amount, values), strict=True)
        if len(set(units)) > 1:
            numbers, units = tuple(map(parse_duration, values)), ("s",)
        log = min(numbers) > 0 and max(numbers) >= 50 * min(numbers)
        return {"name": name + f", {units[0]}" * bool(units[0]), "at": numbers, "log": log}
    places = {word: place for place, word in enumerate(dict.fromkeys(map(spelt, values)))}
    return {"name": name, "at": [places[spelt(one)] for one in values], "words": list(places)}


def sweep_page(sweep: Sweep, runs: Sequence[Run], figures: Sequence[str]) -> str:
    names = [one.name for one in sweep.parameters]
    return render(
        "sweep.html",
        "report.js",
        "sweep.js",
        title=sweep.plant.name,
        scenario=sweep.scenario,
        summary=summary(sweep, runs),
        headings=["run", *names, "result", *figures],
        rows=[(run, cells(run, figures)) for run in runs[:_LISTED_RUNS]],
        unlisted=max(len(runs) - _LISTED_RUNS, 0),
        data={
            "statuses": [run.status for run in runs],
            "parameters": [_axis(name, [run.values[at] for run in runs]) for at, name in enumerate(names)],
            "figures": [{"name": name, "at": [run.figures.get(name) for run in runs]} for name in figures],
        },
    )
