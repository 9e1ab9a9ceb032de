"""Fitting a model to a test, and what comes of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopwright.analysis.identify.doubts import doubts
from loopwright.analysis.identify.forms import FORMS
from loopwright.analysis.identify.reaction import reaction_curve
from loopwright.analysis.identify.response import Array, Dynamics
from loopwright.analysis.identify.search import margins, search
from loopwright.analysis.identify.trial import Trial


@dataclass(frozen=True)
class Effect:
    """That of one input on the output."""

    name: str
    rest: float
    form: str
    gain: float
    dynamics: Dynamics
    uncertainty: Mapping[str, float]
    """Half the widths of 95 % intervals: of `gain`, `delay` and `lag` (their sum, or a resonance's time)."""

    def model(self) -> dict[str, Any]:
        """With the keys of a transfer function in a plant file, in seconds."""
        one, poles = self.dynamics, self.dynamics.pole_times()
        model: dict[str, Any] = {"gain": self.gain, "lags": poles, "delay": round(one.delay, 9)}
        if poles and isinstance(poles[0], complex):
            time = math.sqrt(one.product)
            model |= {"lags": [], "resonances": [{"time": time, "damping": one.lag / time / 2}]}
        if one.lead:
            model["leads"] = [one.lead]
        if one.integrator:
            model["integrator"] = True
        return model


@dataclass(frozen=True)
class Fit:
    trial: Trial
    effects: Sequence[Effect]
    rest: float
    """The output at rest."""
    drift: float
    """Per second, of an integrator that was out of balance at the start."""
    errors: Array
    """The output less the model's, at each of the trial's times."""
    tried: Mapping[str, float]
    """The root-mean-square error of each form, for the first input."""
    warnings: Sequence[str]

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def explained(self) -> float:
        """The share of the output's variance that the model accounts for."""
        return float(1 - self.rmse**2 / np.var(self.trial.output))

    def as_json(self) -> dict[str, Any]:
        """The first input's effect is also at the top, where `tune` looks for it."""
        effects = [
            {"model": one.model(), "form": one.form, "uncertainty": dict(one.uncertainty)}
            for one in self.effects
        ]
        return effects[0] | {
            "rmse": self.rmse,
            "explained": self.explained,
            "rows": len(self.errors),
            "period": self.trial.period,
            "rest_output": self.rest,
            "drift": self.drift,
            "inputs": [
                {"name": one.name, "rest": one.rest} | more
                for one, more in zip(self.effects, effects, strict=True)
            ],
            "tried": dict(self.tried),
            "warnings": list(self.warnings),
        }


def identify(
    times: ArrayLike,
    inputs: Mapping[str, ArrayLike],
    output: ArrayLike,
    form: str = "auto",
    rests: Sequence[float] | None = None,
) -> Fit:
    """`times` are seconds and never fall. `rests` are the inputs before the first row. Raises Unfit."""
    trial = Trial(times, inputs, output, rests)
    if form == "reaction-curve":
        return _by_two_points(trial)
    forms = list(FORMS) if form == "auto" else [form]
    found, tried = search(trial, forms)
    # An answer that is over within a row may show in the very row of the move, where no lag can put it.
    paths = zip(trial.inputs, (path.dynamics() for path in found.paths), strict=True)
    quick = [
        held.times for held, one in paths if one.lag + one.delay < trial.period / 2 and not one.integrator
    ]
    if quick and (unsure := np.isin(times, np.concatenate(quick))).mean() < 0.25:
        trial = Trial(times, inputs, np.where(unsure, np.nan, output), rests)
        found, tried = search(trial, forms)
    weights = [*found.weights.tolist(), 0.0]
    widths = margins(found)
    effects = [
        Effect(trial.names[index], trial.rests[index], path.form, weights[index], path.dynamics(), margin)
        for index, (path, margin) in enumerate(zip(found.paths, widths, strict=True))
    ]
    rest, drift = weights[len(effects) :][:2]
    return Fit(trial, effects, rest, drift, found.errors, tried, [*trial.warnings, *doubts(found, widths)])


def _by_two_points(trial: Trial) -> Fit:
    gain, dynamics, rest = reaction_curve(trial)
    errors = trial.output - rest - gain * trial.inputs[0].response(dynamics, trial.times)
    # Two points cannot tell whether the data is sound, so the fit of every row is asked.
    found, _ = search(trial, ["fopdt"])
    effect = Effect(trial.names[0], trial.rests[0], "reaction-curve", gain, dynamics, {})
    return Fit(trial, [effect], rest, 0.0, errors, {}, [*trial.warnings, *doubts(found, margins(found))])
