"""The `tune` command. The arithmetic needs numpy and scipy, so `tune_work` is imported only when it runs."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer

from loopwright.cli.common import Json, duration_option, number_within

Method = Literal[
    "optimal", "ziegler-nichols", "takahashi", "cohen-coon", "simc", "amigo", "lambda",
    "dahlin", "imc", "smith", "min-variance",
]  # fmt: skip


def _number(low: float, high: float, meaning: str, panel: str = "Bounds") -> Any:
    return typer.Option(parser=number_within(low, high), metavar="N", help=meaning, rich_help_panel=panel)


def tune(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="A plant file or an example, with the loop.", show_default=False),
    ] = None,
    loop: Annotated[
        str | None, typer.Option(metavar="NAME", help="The loop, in FILE or to be printed.")
    ] = None,
    model_file: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FIT.json", help="From identify --json. For several loops, one for each measurement."
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="YAML", help="As in '{gain: 0.8, lags: \\[40s], delay: 8s}', or rows of them."),
    ] = None,
    period: Annotated[float | None, duration_option("With no FILE, the period of the loop's task")] = None,
    pv: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help="With no FILE, the measurement.")
    ] = None,
    out: Annotated[list[str] | None, typer.Option(metavar="TAG", help="With no FILE, the output.")] = None,
    method: Annotated[
        Method, typer.Option(metavar="NAME", help=f"One of {', '.join(get_args(Method))}.")
    ] = "optimal",
    terms: Annotated[Literal["p", "pi", "pid"] | None, typer.Option(help="The terms of a PID.")] = None,
    closed_loop_time: Annotated[
        float | None, duration_option("The closed-loop time constant", "--lambda")
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Show every method side by side.")] = False,
    ms: Annotated[float, _number(1.05, 10, "The highest peak sensitivity. Lower is more robust.")] = 1.5,
    noise_gain: Annotated[
        float, _number(0.1, math.inf, "The most output noise for sensor noise, times the process gain.")
    ] = 40,
    max_gain: Annotated[float, _number(0.1, math.inf, "kp times the process gain stays under this.")] = 30,
    error: Annotated[float, _number(0, 95, "By how many % the gain and the dead time may be wrong.")] = 20,
    error_lead: Annotated[
        float | None,
        duration_option(
            "For the limits of imc: the error rises with frequency as a lead of this time, not by dead time"
        ),
    ] = None,
    amplification: Annotated[
        float, _number(1.01, 100, "For robust performance of imc: the most that a disturbance may grow.")
    ] = 2,
    as_json: Json = False,
) -> None:
    """Tune a loop from a fit, a typed model or a plant file, and print its block."""
    from loopwright.analysis.tuning.request import Request
    from loopwright.cli import tune_work
    from loopwright.cli.tune_subject import find_subject

    request = Request(
        ms, noise_gain, max_gain, terms, closed_loop_time, error / 100, error_lead, amplification
    )
    job = tune_work.Job(method, request, compare)
    subject = find_subject(file, loop, model_file or [], model, period, pv or [], out or [])
    tune_work.carry_out(job, subject, as_json)
