"""The page of `identify --report`: the data against the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loopwright.analysis.identify.fit import Fit
from loopwright.analysis.identify.response import Array
from loopwright.analysis.page import render
from loopwright.core.traces import Spread, Trend, histograms


def fit_page(fit: Fit, file: str, output: str, summary: Sequence[str]) -> str:
    trial, duration = fit.trial, float(fit.trial.times[-1])

    def line(label: str, values: Array, colour: int) -> dict[str, Any]:
        trend = Trend(duration)
        trend.add(trial.times, values)
        x, y = trend.points()
        return {"label": label, "x": x, "y": y, "colour": colour, "dashed": False}

    spread = Spread()
    spread.add(fit.errors, np.ones(len(fit.errors)))
    edges, (shares,) = histograms([spread])
    shared = {"scenario": "fit", "duration": duration, "within": None, "tripped": [], "edges": edges}
    inputs = [
        line(one.name, trial.held(index) + one.rest, 2 + index) for index, one in enumerate(fit.effects)
    ]
    both = [line(output, trial.output, 0), line("model", trial.output - fit.errors, 1)]
    errors = {"trend": [line(f"{output} less the model", fit.errors, 0)], "output": []}
    panels = [
        {"trend": both, "output": inputs, "histogram": []},
        errors | {"histogram": [{"label": "% of the rows", "y": shares, "colour": 0}]},
    ]
    topics = [{"panels": [shared | one]} for one in panels]
    return render(
        "fit.html",
        "report.js",
        file=file,
        output=output,
        summary=summary,
        warnings=fit.warnings,
        topics=topics,
    )
