"""Tuning a subject, and printing the result."""

import json
import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from loopwright.analysis.tuning.designs import DESIGNS, lambda_limits
from loopwright.analysis.tuning.laws import Unworkable
from loopwright.analysis.tuning.methods import METHODS, judge, tune
from loopwright.analysis.tuning.request import Request, model_keys
from loopwright.analysis.tuning.several import decouple, pairing, relative_gains
from loopwright.analysis.tuning.uncertain import doubt
from loopwright.cli import tune_text
from loopwright.cli.common import FAILED, fail
from loopwright.cli.tune_subject import Subject


class Job(NamedTuple):
    method: str
    request: Request
    compare: bool


def carry_out(job: Job, subject: Subject, as_json: bool) -> None:
    several = len(subject.rows) > 1
    if several and (job.compare or job.method in DESIGNS):
        fail("several loops take only a PID, and no --compare; give one path of the model, or --loop")
    if not job.compare:
        if job.request.closed_loop_time and job.method not in ("simc", "lambda", "dahlin", "imc", "smith"):
            fail(f"{job.method} has no lambda; use --method simc, lambda, dahlin, imc or smith")
        if job.request.terms and job.method in DESIGNS:
            fail(f"{job.method} has no terms to choose; leave out --terms")
    try:
        result = _tune_several(job, subject) if several else _tune_one(job, subject)
    except Unworkable as error:
        fail(error, FAILED)
    if as_json:
        print(json.dumps(_finite(result)))
    elif several:
        print(tune_text.several(result, subject.period))
    else:
        print(tune_text.one(result, subject.names[0], subject.period, job.request))
    for warning in result.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)
    if "refused" in result:
        fail(result["refused"], FAILED)


def warnings_of(keys: Mapping[str, Any], subject: Subject) -> list[str]:
    """Of a law's keys for one loop."""
    found = doubt(keys, subject.rows[0][0], subject.period, subject.uncertainty)
    if found is None:
        return []
    cautious = tune_text.one_line(model_keys(found.cautious))
    return [
        f"{found.warning}; test again with a larger step or faster rows, "
        f"or tune for the worst with --model '{cautious}'"
    ]


def _tune_one(job: Job, subject: Subject) -> dict[str, Any]:
    model, period, request = subject.rows[0][0], subject.period, job.request

    def outcome(method: str) -> dict[str, Any]:
        keys, notes = tune(method, model, period, request)
        block = {"type": keys["type"]} | subject.wiring[0] | keys
        return {"block": block, "notes": list(notes)} | judge(keys, model, period, request.error)

    chosen = outcome(job.method)
    result = chosen | {"method": job.method, "model": model_keys(model)}
    law = {key: value for key, value in chosen["block"].items() if key not in subject.wiring[0]}
    result["warnings"] = warnings_of(law, subject)
    if chosen["with_error"] is None:
        result["warnings"].append(
            f"this loop is unstable if the gain and the dead time are wrong by {100 * request.error:g} %; "
            "ask for a calmer one, with a longer --lambda or the default method and a lower --ms"
        )
    if subject.present:
        result["present"] = judge(subject.present, model, period, request.error)
    if job.compare:
        result["comparison"] = rows = {}
        for method in METHODS:
            try:
                rows[method] = chosen if method == job.method else outcome(method)
            except Unworkable as error:
                rows[method] = {"refused": str(error)}
    if "block" in result.get("comparison", {job.method: chosen}).get("imc", ()):
        result["lambda_limits"] = lambda_limits(model, period, request)._asdict()
    return result


def _tune_several(job: Job, subject: Subject) -> dict[str, Any]:
    pvs = [keys["pv"] for keys in subject.wiring]
    result: dict[str, Any] = {"relative_gains": relative_gains(subject.rows).tolist()}
    result |= {"measurements": pvs, "outputs": list(subject.outs)}
    try:
        order = pairing(subject.rows)
        outs = [subject.outs[n] for n in order]
        result["pairing"] = dict(zip(pvs, outs, strict=True))
        paired = [[row[n] for n in order] for row in subject.rows]
        found = decouple(paired, subject.period, job.method, job.request)
    except Unworkable as error:
        return result | {"refused": str(error)}
    blocks = {
        name: {"type": "pid"} | wiring | keys
        for name, wiring, keys in zip(subject.names, subject.wiring, found.loops, strict=True)
    }
    task = {key: value for key, value in subject.wiring[0].items() if key == "task"}
    wiring = task | {"inputs": [f"{name}.out" for name in blocks], "out": outs}
    blocks["decoupler"] = {"type": "decoupler"} | wiring | found.decoupler
    peaks = dict(zip(subject.names, found.peaks, strict=True))
    return result | {"blocks": blocks, "ms": peaks, "notes": found.notes}


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(one) for key, one in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
