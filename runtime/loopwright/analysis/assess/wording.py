"""Assessments in plain words, worst first. The terminal and the operator page show this one table."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any, Final

from loopwright.analysis.assess.loop import MOSTLY, Assessment

HEADINGS: Final = ("loop", "Harris index", "oscillation", "stiction", "saturated", "in manual")
UNKNOWN: Final = "not known"
_POOR: Final = 0.5
_SUBJECTS: Final = {"harris": "the index", "oscillating": "oscillation", "stiction": "stiction"}


def _time(seconds: float) -> str:
    units = (("d", 86400), ("h", 3600), ("min", 60))
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.3g} {unit}"


def _percent(share: float | None) -> str:
    return UNKNOWN if share is None else "<1 %" if 0 < share < 0.005 else f"{100 * share:.0f} %"


def _findings(one: Assessment) -> Iterator[tuple[float, str]]:
    """Each with how much it matters, from 0 to 1."""
    if one.stiction == "likely":
        yield (
            0.9,
            f"The valve seems to stick, within a band of about {one.band:.2g}: check it before retuning.",
        )
    elif one.stiction == "possible":
        yield 0.4, "The valve may stick: try small steps of the output in manual."
    if one.period is not None:
        cause = (
            ", and so does its set point: look at what gives it that"
            if one.sp_oscillates
            else ": the gain may be too high, or a load may be cycling" * (one.stiction == "no sign")
        )
        yield 0.7, f"It swings by about ±{one.amplitude:.2g} every {_time(one.period)}{cause}."
    for share, weight, words in (
        (one.bad, 1.0, "The measurement is bad {} of the time."),
        (one.saturated, 0.8, "The output is at a limit {} of the time, and cannot control there."),
        (one.manual, 0.6, "It is in manual {} of the time."),
        (one.tracking, 0.3, "Something else has its output {} of the time."),
    ):
        if share is not None and share >= MOSTLY:
            yield weight * share, words.format(_percent(share))
    if one.harris is not None and one.harris < _POOR and one.period is None and one.stiction != "likely":
        gain = _percent(1 - one.harris**0.5)
        yield 0.5 * (1 - one.harris), f"Tighter control could take at most {gain} off the error."


def _notes(one: Assessment) -> Iterator[str]:
    for why in dict.fromkeys(one.unknown.values()):
        subjects = [words for key, words in _SUBJECTS.items() if one.unknown.get(key) == why]
        what = "Not judged" if len(subjects) == len(_SUBJECTS) else f"Not judged on {' or '.join(subjects)}"
        yield f"{what}: {why}."


def _row(one: Assessment) -> dict[str, Any]:
    findings = sorted(_findings(one), reverse=True)
    said = [words for _, words in findings]
    all_well = ["Nothing found."] * (not said and len(one.unknown) < len(_SUBJECTS))
    index = UNKNOWN if one.harris is None else f"{one.harris:.2f}"
    cycle = UNKNOWN if one.oscillating is None else f"every {_time(one.period)}" if one.period else "none"
    return asdict(one) | {
        "severity": sum(weight / 10**place for place, (weight, _) in enumerate(findings)),
        "findings": said,
        "summary": " ".join([*said, *all_well, *_notes(one)]),
        "cells": [
            one.loop,
            index if one.harris_at_least is None else f"at least {one.harris_at_least:.2f}",
            cycle,
            one.stiction or UNKNOWN,
            _percent(one.saturated),
            _percent(one.manual),
        ],
    }


def ranked(assessments: Iterable[Assessment]) -> dict[str, Any]:
    """As JSON. Of the loops with no finding, those of which least is known come first."""
    rows = sorted(map(_row, assessments), key=lambda row: (-row["severity"], -len(row["unknown"])))
    return {"headings": HEADINGS, "loops": rows}
