"""The result of `tune` as text. It is YAML, with the figures as comments, so it can be pasted whole."""

import io
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, Final

from ruamel.yaml import YAML

from loopwright.analysis.tuning.request import Request, time_text
from loopwright.cli.common import table
from loopwright.core.durations import format_duration

_HEADINGS: Final = {
    "ms": "Ms",
    "gain_margin": "GM",
    "phase_margin": "PM °",
    "delay_margin": "DM s",
    "noise_gain": "noise",
    "load_iae": "load IAE",
    "set_point_iae": "sp IAE",
    "overshoot": "overshoot %",
    "output_travel": "travel",
}


def one_line(value: Any) -> str:
    """As YAML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{one_line(key)}: {one_line(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(one_line, value))}]"
    if isinstance(value, str) and not value.isprintable():
        return json.dumps(value)
    writer, stream = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style, writer.width = True, 100_000
    writer.dump([value], stream)
    return stream.getvalue().strip()[1:-1]


def _blocks(blocks: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    yield "blocks:"
    for name, keys in blocks.items():
        yield f"  {one_line(name)}:"
        for key, value in keys.items():
            if key == "model" and isinstance(value, list):
                yield from ["    model:", *(f"      - {one_line(row)}" for row in value)]
            else:
                yield f"    {key}: {one_line(value)}"


def _comments(*parts: str) -> list[str]:
    return [f"# {line}".rstrip() for part in parts for line in part.splitlines() or [""]]


def _figures(rows: Mapping[str, Any], key: str) -> str:
    def cell(name: str, value: float) -> str:
        if not math.isfinite(value):
            return "-"
        return (
            f"{value:.0f}" if 100 <= value < 1e6 or name in ("overshoot", "phase_margin") else f"{value:.3g}"
        )

    return table(
        ["", *_HEADINGS.values()],
        (
            [method, *([cell(name, row[key][name]) for name in _HEADINGS] if row[key] else ["unstable"])]
            for method, row in rows.items()
            if key in row
        ),
    )


def one(result: Mapping[str, Any], name: str, period: float, request: Request) -> str:
    methods = result.get("comparison", {result["method"]: result})
    rows = ({"present": result["present"]} if "present" in result else {}) | methods
    parts = [
        f"On {one_line(result['model'])}, every {format_duration(period)}:",
        _figures(rows, "figures"),
        "",
    ]
    if request.error:
        parts += [f"At worst, with the gain and the dead time each wrong by {100 * request.error:g} %:"]
        parts += [_figures(rows, "with_error"), ""]
    for method, row in methods.items():
        parts += [f"{method}: {note}" for note in row.get("notes", [f"left out: {row.get('refused')}"])]
    if limits := result.get("lambda_limits"):
        performance = f"robust performance within {request.amplification:g}"
        for what, least in (
            ("robust stability", limits["robust_stability"]),
            (performance, limits["robust_performance"]),
        ):
            answer = (
                f"a lambda over {time_text(least)}"
                if least
                else "no lambda"
                if least is None
                else "any lambda"
            )
            parts.append(f"imc: {answer} gives {what}")
    parts += [f"warning: {warning}" for warning in result["warnings"]]
    block = result["block"]
    if "pv" not in block:
        parts.append("Put your own tags for pv and out.")
        block = {"type": block["type"], "pv": "PV", "out": "OUT"} | block
    return "\n".join([*_comments(*parts), *_blocks({name: block})])


def several(result: Mapping[str, Any], period: float) -> str:
    rows = zip(result["measurements"], result["relative_gains"], strict=True)
    parts = [
        "Relative gains:",
        table(["", *result["outputs"]], ([pv, *(f"{one:.3f}" for one in row)] for pv, row in rows)),
    ]
    if "pairing" in result:
        parts += ["", "Pairing: " + ", ".join(f"{pv} by {out}" for pv, out in result["pairing"].items())]
    if "blocks" not in result:
        return "\n".join(_comments(*parts))
    peaks = ", ".join(f"{name} {peak:.3g}" for name, peak in result["ms"].items())
    parts += [f"Ms with every loop closed, every {format_duration(period)}: {peaks}", *result["notes"]]
    parts.append("These blocks take the place of all that now write those outputs.")
    return "\n".join([*_comments(*parts), *_blocks(result["blocks"])])
