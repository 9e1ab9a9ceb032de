"""The ways in which data may fail to support the model that fits it best."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.analysis.identify.response import HeldInput
from loopwright.analysis.identify.search import Candidate, independent_rows, regress
from loopwright.analysis.identify.trial import Unfit

_MEMORY: Final = 6  # rows of the past from which an input's next move is foretold
_OPEN_IT: Final = "put the loop in manual and step its output"


def doubts(found: Candidate, margins: Sequence[Mapping[str, float]]) -> Iterator[str]:
    """Raises Unfit if there is no model at all."""
    trial = found.trial
    answering = [name for index, name in enumerate(trial.names) if _answers_the_output(found, index)]
    closed = f"{' and '.join(answering)} seems to answer the output, as in a closed loop"
    _, unexplained = regress(found.columns[len(found.paths) :], trial.output)
    left = found.rmse**2 / (np.mean(unexplained**2) + 1e-300)
    rows = independent_rows(found.errors)
    if rows * math.log(left + 1e-300) > -(3 * math.log(rows) + 6):
        cause = f"{closed}; {_OPEN_IT}" if answering else "check the columns, or make a larger step"
        raise Unfit(f"the output shows no response that chance could not explain: {cause}")
    if answering:
        yield f"{closed}, so the model may describe the controller and not the plant; {_OPEN_IT}"
    # Noise moves from one row to the next, and a fault of the model does not.
    if found.rmse > 1.5 * np.std(np.diff(found.errors)) and left > 0.03:
        yield (
            f"poor fit: {100 * left:.0f} % of the output's variance is unexplained, and it is not noise;"
            " look at --report for a disturbance, a missing input or a nonlinearity"
        )
    if found.drifts:
        yield (
            "the output was moving before the input did, which is taken for an integrator out of balance;"
            " if an input had moved just before the first row, give its earlier value with --rest-input"
        )
    yield from _clipping(found)
    for index, margin in enumerate(margins):
        yield from _of_path(found, index, margin)


def _of_path(found: Candidate, index: int, margin: Mapping[str, float]) -> Iterator[str]:
    trial, dynamics = found.trial, found.paths[index].dynamics()
    name, first = trial.names[index], trial.inputs[index].times[0]
    if not dynamics.integrator and trial.times[-1] - first < dynamics.delay + 2 * dynamics.lag:
        yield f"the record ends before the response to {name} settles, so its gain is a guess; record more"
    elif margin.get("gain", 0.0) > 0.2 * abs(found.weights[index]):
        yield f"the gain of {name} is not known to within 20 %; make a larger step, or more of them"
    if not dynamics.integrator and dynamics.lag < trial.period:
        yield f"the lag of {name} is shorter than the time between rows; sample faster to measure it"
    if first > trial.start and not found.drifts:
        # Had the input been elsewhere before the first row, the output would answer a step there too.
        earlier = HeldInput(np.array([trial.start - dynamics.delay]), np.ones(1)).response(
            dynamics, trial.times
        )
        _, errors = regress(np.vstack([found.columns, earlier]), trial.output)
        if np.std(errors) < 0.75 * found.rmse and found.rmse > 0.01 * np.ptp(trial.output):
            yield (
                f"the plant seems not to have been at rest at the first row; if {name} had just moved, give"
                " its earlier value with --rest-input, or else begin later with --from"
            )


def _clipping(found: Candidate) -> Iterator[str]:
    output = found.trial.output
    for end in (output.min(), output.max()):
        there = found.errors[output == end]
        if len(there) >= max(10, 0.02 * len(output)) and np.ptp(there) > 0.1 * np.ptp(output):
            yield f"the output stays at {end:g} in {len(there)} rows, as at a limit; test further from it"


def _answers_the_output(found: Candidate, index: int) -> bool:
    """Whether the model's errors foretell the input's moves better than its own past does (Granger, 1969)."""
    moves = np.diff(found.trial.held(index))
    sizes = np.abs(moves[moves != 0])
    if len(sizes) < max(10 * _MEMORY, 0.1 * len(moves)):
        return False
    past, errors = (sliding_window_view(one, _MEMORY + 1) for one in (moves, found.errors[1:]))
    usual = np.abs(past).max(axis=1) <= 8 * np.median(sizes)  # a step of the set point would drown the rest
    if (rows := np.count_nonzero(usual)) < 8 * _MEMORY:
        return False
    own = np.vstack([past[usual, :-1].T, np.ones(rows)])
    alone, helped = (
        np.var(regress(columns, past[usual, -1])[1]) for columns in (own, np.vstack([own, errors[usual].T]))
    )
    return bool(alone > 1e-12 * np.var(moves) and helped < alone * min(0.8, math.exp(-40 / rows)))
