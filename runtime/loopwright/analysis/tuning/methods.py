"""Every way to tune one loop, under its name, and what the result will do."""

from collections.abc import Mapping
from typing import Any, Final

from loopwright.analysis.tuning.designs import DESIGNS, design
from loopwright.analysis.tuning.figures import FRAGILE, figures, margins, wrong_by
from loopwright.analysis.tuning.laws import Unworkable, law_for
from loopwright.analysis.tuning.optimise import optimal_pid
from loopwright.analysis.tuning.request import Request, Tuning, check_tunable
from loopwright.analysis.tuning.rules import RULES, by_rule
from loopwright.analysis.tuning.sampled import Held, Law, SampledLoop
from loopwright.core.linear import TransferFunction

METHODS: Final = ("optimal", *RULES, *DESIGNS)


def tune(method: str, model: TransferFunction, period: float, request: Request) -> Tuning:
    """A block that loads, and is stable on the model. Otherwise it raises Unworkable."""
    check_tunable(model, period)
    if method == "optimal":
        return optimal_pid(model, period, request)
    tuning = (by_rule if method in RULES else design)(method, model, period, request)
    loop = SampledLoop(law_for(tuning.block, period), Held(model, period))
    if not loop.is_stable:
        raise Unworkable(f"{method} gives a loop that is unstable on this model; use the default method")
    if (peak := margins(loop).ms) > max(request.ms, FRAGILE):
        warning = f"its Ms of {peak:.3g} is well over {request.ms:g}, so it will ring and stand little error"
        return tuning._replace(notes=[*tuning.notes, warning])
    return tuning


def judge(
    law: Law | Mapping[str, Any], model: TransferFunction, period: float, error: float
) -> dict[str, Any]:
    """The figures of a law or a block's keys on the model, and their worst under a model error."""
    law, plant = law if isinstance(law, Law) else law_for(law, period), Held(model, period)
    return {"figures": figures(SampledLoop(law, plant)), "with_error": figures(*wrong_by(law, plant, error))}
