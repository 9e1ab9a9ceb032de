"""What each block computes while nothing limits it, as the R, S and T of `sampled`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from loopwright.analysis.tuning.sampled import Array, Held, Law, Terms, change_at
from loopwright.blocks.laws.dahlin import Dahlin
from loopwright.blocks.laws.imc import Imc
from loopwright.blocks.laws.min_variance import MinVariance
from loopwright.blocks.laws.pid import Pid
from loopwright.blocks.laws.pid_config import PRESENT_SHARE, Gains, PidTuning
from loopwright.blocks.laws.smith import Smith
from loopwright.core.durations import format_duration
from loopwright.plantfile import Plant, PlantFileError


class Unworkable(Exception):
    """There is no such design for this model. The message gives the cause and the remedy."""


def derivative_term(change: Array, filter_time: float, period: float) -> Array:
    return change / (period + filter_time * change)


def _pid(config: PidTuning, gains: Gains, period: float) -> Law:
    kp, ki, kd = gains
    lag = kd / kp / config.derivative_filter if kp and config.derivative_filter else 0.0

    def at(angles: Array) -> Terms:
        change = change_at(angles)
        derivative = kd * derivative_term(change, lag, period)
        if config.derivative == "four-point":
            derivative *= (1 + 4 * (1 - change) + (1 - change) ** 2) / 6
        below = change if ki else np.ones(len(angles))
        integral = ki * period * (1 - (1 - PRESENT_SHARE[config.integral]) * change)
        asked = kp * config.sp_weight + derivative * config.derivative_sp_weight
        return Terms(below, (kp + derivative) * below + integral, asked * below + integral)

    return Law(at)


def _smith(block: Smith, period: float) -> Law:
    model = block.config.model
    inner = _pid(block.config, block.signed_gains(), period)
    prompt, late = Held(model.model_copy(update={"delay": 0.0}), period), Held(model, period)

    def at(angles: Array) -> Terms:
        r, s, t = inner.at(angles)
        return Terms(r + s * (prompt.response(angles) - late.response(angles)), s, t)

    return Law(at, [model])


def _dahlin(block: Dahlin) -> Law:
    design: Any = block.design(block.config)

    def at(angles: Array) -> Terms:
        change = change_at(angles)
        aim = 1 - (1 - block.share) * change
        return Terms(
            design.gain * (design.inverse.response(change) - aim * design.model.response(change)), aim, aim
        )

    return Law(at, [block.config.model])


def _imc(block: Imc, period: float) -> Law:
    design: Any = block.design(block.config)
    model = Held(block.config.model, period)

    def at(angles: Array) -> Terms:
        explained = 0.0 if design.model is None else model.response(angles)
        ones = np.ones(len(angles))
        return Terms(design.gain * design.inverse.response(change_at(angles)) - explained, ones, ones)

    return Law(at, [block.config.model])


def _min_variance(block: MinVariance, period: float) -> Law:
    config = block.config
    model, gain = Held(config.model, period), config.model.gain

    def at(angles: Array) -> Terms:
        shift = np.exp(-1j * angles)
        smoothing = 1 - np.polyval([*reversed(config.noise.ma), 0.0], shift)
        forecast = np.polyval(block.weights[::-1], shift) / smoothing
        ahead = gain * (model.prompt(angles) + config.damping / abs(gain) * change_at(angles))
        return Terms(ahead - forecast * model.response(angles), forecast, np.ones(len(angles)))

    return Law(at, [config.model])


def law_of(block: Any, period: float) -> Law | None:
    """None for a block with no fixed linear law, or one that we do not know, such as a user's subclass."""
    kind = type(block)
    if kind in (Pid, Smith):
        if block.config.schedule:
            return None
        return _pid(block.config, block.signed_gains(), period) if kind is Pid else _smith(block, period)
    if kind is Dahlin:
        return _dahlin(block)
    if kind is Imc:
        return _imc(block, period)
    return _min_variance(block, period) if kind is MinVariance else None


def load_blocks(blocks: Mapping[str, Any], period: float) -> Mapping[str, Any]:
    """The real blocks, loaded as a plant file's are, so that whatever `check` would refuse is Unworkable."""
    document = {"version": 1, "name": "tune", "tasks": {"main": {"period": format_duration(period)}}}
    document["blocks"] = {"PV": {"type": "value", "value": 0}, **blocks}
    try:
        return Plant("", document=document).wire().blocks
    except PlantFileError as error:
        first = next(problem for problem in error.problems if problem.severity == "error")
        raise Unworkable(first.message.partition(": ")[2]) from None


def law_for(keys: Mapping[str, Any], period: float, *, limited: bool = True) -> Law:
    """`limited` also asks what the block asks of a loop whose output can meet a limit."""
    wiring = {"pv": "PV.out"} | ({"limits": [-1e9, 1e9]} if limited else {})
    law = law_of(load_blocks({"loop": {**keys, **wiring}}, period)["loop"], period)
    assert law is not None
    return law
