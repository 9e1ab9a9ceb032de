"""Loops that act on one another: relative gains (Bristol, 1966), the pairing, and decoupled loops."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from loopwright.analysis.tuning.coupled import Coupled, Matrix, longest_delay
from loopwright.analysis.tuning.laws import Unworkable, law_for, load_blocks
from loopwright.analysis.tuning.methods import tune
from loopwright.analysis.tuning.request import Request, check_tunable, model_keys, rounded, time_text
from loopwright.analysis.tuning.sampled import Array
from loopwright.blocks.routing.decoupler_design import design
from loopwright.blocks.routing.feedforward import needs_derivative
from loopwright.core.durations import parse_duration


def _gains(plant: Matrix) -> Array:
    """In a row with an integrator, only the integrators count in the long run."""
    return np.array(
        [
            [one.gain / one.per * (one.integrator or not any(two.integrator for two in row)) for one in row]
            for row in plant
        ]
    )


def relative_gains(plant: Matrix) -> Array:
    gains = _gains(plant)
    result: Array = gains * np.linalg.inv(gains).T + 0.0 if np.linalg.det(gains) else gains + math.inf
    if not abs(result).max() < 1e6:
        raise Unworkable("these inputs cannot move the measurements apart from one another; check the gains")
    return result


def pairing(plant: Matrix) -> tuple[int, ...]:
    """The input for each measurement: relative gains above zero and nearest one.

    Niederlinski's (1971) index must be above zero too, or loops with integral action are unstable.
    """
    relative, gains, rows = relative_gains(plant), _gains(plant), range(len(plant))
    sound = [
        order
        for order in itertools.permutations(rows)
        if np.all(relative[rows, order] > 0)
        and np.linalg.det(gains[:, order]) / gains[rows, order].prod() > 0
    ]
    if not sound:
        raise Unworkable("no pairing has all its relative gains above zero; control fewer measurements")
    return min(sound, key=lambda order: float(abs(relative[rows, order] - 1).sum()))


class Decoupled(NamedTuple):
    loops: list[dict[str, Any]]
    decoupler: dict[str, Any]
    peaks: list[float]
    notes: list[str]


def decouple(paired: Matrix, period: float, method: str, request: Request) -> Decoupled:
    """For a plant with its pairs on the diagonal: a simplified decoupler, and a PID for each loop.

    Each is tuned for its own path, at the gain that it has through the decoupler if that is higher. All are
    then eased together, as in Luyben's (1986) method, until each meets the bound with the others closed.
    """
    size = len(paired)
    for one in itertools.chain(*paired):
        check_tunable(one.model_copy(update={"gain": 1.0, "delay": longest_delay(paired)}), period)
    keys: dict[str, Any] = {
        "type": "decoupler",
        "model": [[model_keys(one) for one in row] for row in paired],
    }
    if any(one.gain and needs_derivative(one, row[n]) for n, row in enumerate(paired) for one in row):
        slowest = max(abs(time) for n, row in enumerate(paired) for time in [0.0, *row[n].pole_times()])
        keys["filter"] = time_text(max(slowest / 10, period))
    block = load_blocks({"apart": keys | {"inputs": ["PV.out"] * size}}, period)["apart"]
    terms, relative = design(block.config, period), relative_gains(paired)
    request = dataclasses.replace(request, terms=request.terms or "pi")
    tunings = [
        tune(
            method, row[n].model_copy(update={"gain": row[n].gain / min(relative[n, n], 1)}), period, request
        )
        for n, row in enumerate(paired)
    ]
    notes = [f"loop {n}: {note}" for n, tuning in enumerate(tunings, 1) for note in tuning.notes]
    for step in range(50):
        factor = 1.1**step
        loops = [_eased(tuning.block, factor) for tuning in tunings]
        together = Coupled([law_for(loop, period) for loop in loops], paired, period, terms)
        if together.is_stable and max(peaks := together.peaks()) <= request.ms:
            notes += [f"every kp was divided, and every ti multiplied, by {factor:.3g} to meet --ms"] * (
                step > 0
            )
            return Decoupled(loops, keys, peaks, notes)
    raise Unworkable("no decoupled loops meet the bound on Ms; raise --ms, or tune each with --loop")


def _eased(keys: dict[str, Any], factor: float) -> dict[str, Any]:
    slower = {"ti": time_text(parse_duration(keys["ti"]) * factor)} if "ti" in keys else {}
    return keys | {"kp": rounded(keys["kp"] / factor)} | slower
