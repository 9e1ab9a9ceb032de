"""The `identify` command."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from loopwright.cli import common, data_options
from loopwright.cli.common import FAILED, Json, fail
from loopwright.core.durations import format_duration

if TYPE_CHECKING:
    from loopwright.analysis.identify import Effect, Fit

Form = Annotated[
    Literal[
        "auto", "fopdt", "sopdt", "integrating", "integrating-lag", "oscillating", "lead", "reaction-curve"
    ],
    typer.Option(
        "--model",
        metavar="FORM",
        help="auto, fopdt, sopdt, integrating, integrating-lag, oscillating, lead or reaction-curve.",
    ),
]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT", help="Write an HTML page of the data against the model.")
]


def identify(
    file: Annotated[
        Path, typer.Argument(metavar="DATA", help="A table, as text or xlsx.", show_default=False)
    ],
    inputs: Annotated[
        list[str], typer.Option("--input", metavar="COL", help="What was moved. Repeat it for more.")
    ],
    output: Annotated[str, typer.Option(metavar="COL", help="What answered.")],
    form: Form = "auto",
    rests: Annotated[
        list[float] | None,
        typer.Option(
            "--rest-input", metavar="N", help="The input before the first row, once for each input."
        ),
    ] = None,
    start: Annotated[float | None, common.duration_option("Begin this far into the file", "--from")] = None,
    end: Annotated[float | None, common.duration_option("End this far into the file", "--to")] = None,
    report: Report = None,
    time: data_options.Time = None,
    time_unit: data_options.TimeUnit = None,
    period: data_options.Period = None,
    dates: data_options.Dates = None,
    decimal: data_options.Decimal = None,
    sheet: data_options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Fit a model with dead time to a step test or another record. COL is a name, or a number from 1."""
    if rests and (len(rests) != len(inputs) or not all(abs(one) < 1e100 for one in rests)):
        fail("give one --rest-input for each --input, in the same order, and each a number")
    if start and end and start >= end:
        fail("--from must come before --to")
    if report and report.exists() and file.exists() and report.samefile(file):
        fail(f"{report} is the data; name another file for the report")
    hints = data_options.hints_of(time, time_unit, period, dates, decimal, sheet)
    data = data_options.read_columns(file, [*inputs, output], hints)
    if len(set(data.names)) < len(data.names):
        fail(f"a column is given twice among {', '.join(data.names)}; give each once, under its own name")
    if start and start >= data.times[-1]:
        fail(f"{file} lasts only {format_duration(data.times[-1])}; give an earlier --from")

    import numpy as np  # it would slow the start of every command

    from loopwright.analysis import identify as fitting

    times = np.asarray(data.times)
    part = slice(times.searchsorted(start or 0.0), times.searchsorted(end or math.inf, "right"))
    *moved, answer = (np.asarray(one)[part] for one in data.columns)
    try:
        fit = fitting.identify(
            times[part], dict(zip(data.names, moved, strict=False)), answer, form, rests or None
        )
    except fitting.Unfit as error:
        fail(f"{file}: no model: {error}", FAILED)
    for warning in fit.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    lines = list(summary(fit, data.names[-1]))
    print(json.dumps(fit.as_json()) if as_json else "\n".join(lines))
    if report:
        from loopwright.analysis.identify.plot import fit_page

        try:
            report.write_text(fit_page(fit, file.name, data.names[-1], lines), encoding="utf-8")
        except OSError as error:
            fail(f"cannot write {report}: {error.strerror}; name a file in a folder that you can write to")
        print(f"Wrote {report}", file=sys.stderr)


def summary(fit: "Fit", output: str) -> Iterator[str]:
    for effect in fit.effects:
        yield f"{effect.name} to {output}: {effect.form}"
        yield from (f"  {label:10} {text}" for label, text in _figures(effect, fit.trial.period))
    rests = "".join(f", {one.name} {one.rest:.6g}" for one in fit.effects)
    yield f"at rest: {output} {fit.rest:.6g}{rests}" + f"; drifting by {fit.drift:.3g}/s" * bool(fit.drift)
    explained = f"{100 * fit.explained:.2f} % of the variance explained"
    yield f"fit: RMSE {fit.rmse:.3g} over {len(fit.errors)} rows, {explained}"
    if len(fit.tried) > 1:
        yield "RMSE of each form: " + ", ".join(f"{name} {error:.3g}" for name, error in fit.tried.items())


def _figures(effect: "Effect", period: float) -> Iterator[tuple[str, str]]:
    model = effect.model()

    def time(seconds: float) -> str:
        return f"{float(f'{seconds * (abs(seconds) > period / 1000):.4g}'):g} s"

    def margin(key: str, unit: str) -> str:
        return f" ± {float(f'{effect.uncertainty[key]:.2g}'):g}{unit}" if key in effect.uncertainty else ""

    unit = "/s" * effect.dynamics.integrator
    yield "gain", f"{effect.gain:.4g}{unit}{margin('gain', unit)}"
    if len(lags := model["lags"]) == 2:
        yield "lags", f"{time(lags[0])} and {time(lags[1])}; their sum{margin('lag', ' s')}"
    elif lags:
        yield "lag", time(lags[0]) + margin("lag", " s")
    for pair in model.get("resonances", ()):
        yield "resonance", f"time {time(pair['time'])}{margin('lag', ' s')}, damping {pair['damping']:.2f}"
    for lead in model.get("leads", ()):
        yield "lead", time(lead) + ", an inverse response" * (lead < 0)
    yield "dead time", time(model["delay"]) + margin("delay", " s")
