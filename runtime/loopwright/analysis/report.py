"""The page of `sim --report`: one file that loads nothing.

Runs of one scenario name share a panel, and the panels of one measure share a row and a scale.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Final

from loopwright.analysis.figure_text import HEADINGS, columns_of, figure_text
from loopwright.analysis.page import render
from loopwright.analysis.run_record import Line, RunRecord
from loopwright.core.traces import histograms

_SHOWN_EVENTS: Final = 200


def _series(run: RunRecord, line: Line, colour: int, *, named: bool, dashed: bool = False) -> dict[str, Any]:
    x, y = line.trend.points()
    label = f"{run.label}: " * named + line.text
    return {"label": label, "x": x, "y": y, "colour": colour, "dashed": dashed}


def _spans(line: Line) -> list[list[float]]:
    """The times in which a switch is on."""
    spans: list[list[float]] = []
    was_on = False
    for time, value in zip(*line.trend.points(), strict=True):
        if was_on:
            spans[-1][1] = time
        elif value:
            spans.append([time, time])
        was_on = bool(value)
    return spans


def _panels(name: str, runs: Sequence[RunRecord], labels: Sequence[str]) -> Iterator[dict[str, Any]]:
    """For one measure, a panel for each scenario that has it."""
    runs = [run for run in runs if name in run.topics]
    edges, shares = histograms([run.topics[name].spread for run in runs])
    named = len(labels) > 1
    for scenario in dict.fromkeys(run.scenario.name for run in runs):
        panel: dict[str, Any] = {"scenario": scenario, "edges": edges, "duration": 0.0, "within": None}
        panel |= {"trend": [], "output": [], "histogram": [], "tripped": []}
        for run, share in zip(runs, shares, strict=True):
            if run.scenario.name != scenario:
                continue
            topic, colour = run.topics[name], labels.index(run.label)
            for key, line in topic.lines.items():
                series = _series(run, line, colour, named=named, dashed=key == "target")
                panel["output" if key == "output" else "trend"].append(series)
            panel["histogram"].append(
                {"label": run.label if named else "% of the time", "y": share, "colour": colour}
            )
            panel["tripped"].append({"spans": _spans(run.tripped), "colour": colour})
            panel["duration"] = max(panel["duration"], run.scenario.duration)
            panel["within"] = panel["within"] or topic.config.within
            panel |= {f"{key}_unit": line.unit for key, line in topic.lines.items() if line.unit}
        yield panel


def _figure_rows(runs: Sequence[RunRecord], columns: Sequence[Any]) -> Iterator[dict[str, Any]]:
    for name in dict.fromkeys(name for run in runs for name in run.verdict.figures):
        for run in runs:
            if (figures := run.verdict.figures.get(name)) is not None:
                yield {"name": name, "run": run, "cells": [figure_text(figures, key) for key in columns]}


def report_page(title: str, description: str, runs: Sequence[RunRecord]) -> str:
    """The runs must have finished."""
    labels = list(dict.fromkeys(run.label for run in runs))
    order = list(dict.fromkeys(run.scenario.name for run in runs))
    runs = sorted(runs, key=lambda run: order.index(run.scenario.name))
    names = dict.fromkeys(itertools.chain.from_iterable(run.topics for run in runs))
    columns = columns_of([one for run in runs for one in run.verdict.figures.values()])
    return render(
        "report.html",
        "report.js",
        title=title,
        description=description,
        runs=runs,
        labels=labels,
        headings=[HEADINGS[key] for key in columns],
        figure_rows=list(_figure_rows(runs, columns)),
        topics=[{"name": name, "panels": list(_panels(name, runs, labels))} for name in names],
        shown_events=_SHOWN_EVENTS,
    )
