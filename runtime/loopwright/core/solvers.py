"""scipy's integrators and root finders, with their answers checked.

numpy and scipy are imported on first use: `run` builds the models but never moves them, and must not pay.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final

from loopwright.core.signals import HUGE

Function = Callable[[list[float]], list[float]]
"""It gives finite numbers, or raises Undefined."""

_LSODA_STEPS: Final = 20_000
_NUDGE: Final = 1e-6  # of an unknown's size, to take a slope
_CLOSE: Final = 1e-9  # of its size. Far under the nudge, so that a jump across zero cannot pass for a root


class Undefined(Exception):
    """The equations have no value at this point. A solver may yet find a way round it."""


def integrate(
    rates: Function, start: list[float], span: float, relative: float, absolute: float
) -> list[float]:
    """The states `span` later. Raises Undefined.

    LSODA is quick, and changes between a stiff and a non-stiff method as it goes. But it cannot draw back
    from a trial point at which the rates have no value, or start on a very stiff system. Radau can do both.
    """
    from scipy.integrate import ODEintWarning, odeint

    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", ODEintWarning)
        with contextlib.suppress(Undefined, ODEintWarning):
            end: list[float] = odeint(
                lambda states, _: rates(states.tolist()),
                start,
                (0.0, span),
                rtol=relative,
                atol=absolute,
                tcrit=(span,),
                mxstep=_LSODA_STEPS,
            )[-1].tolist()
            if all(-HUGE < one < HUGE for one in end):
                return end
        return _radau(rates, start, span, relative, absolute)


def _radau(rates: Function, start: list[float], span: float, relative: float, absolute: float) -> list[float]:
    from scipy.integrate import Radau

    rates(start)
    trouble = Undefined("a state grows without bound, or a switch chatters faster than can be followed")

    def tolerant(_: float, states: Any) -> list[float]:
        nonlocal trouble
        try:
            return rates(states.tolist())
        except Undefined as error:
            trouble = error
            return [math.nan] * len(start)

    with contextlib.suppress(ValueError):  # its linear algebra has met one of those NaNs
        solver = Radau(tolerant, 0.0, start, span, rtol=relative, atol=absolute)
        while solver.status == "running":
            solver.step()
        end: list[float] = solver.y.tolist()
        if solver.status == "finished" and all(-HUGE < one < HUGE for one in end):
            return end
    raise trouble


def solve(
    residuals: Function, last: list[float], guess: list[float], limits: Sequence[tuple[float, float]]
) -> list[float] | None:
    """Where every residual is zero, within the limits; for choice, near `last`. None if that is not found."""
    with warnings.catch_warnings(action="ignore"):
        for found in _candidates(residuals, last, guess, limits):
            within = [min(max(one, low), high) for one, (low, high) in zip(found, limits, strict=True)]
            if _is_root(residuals, within, guess):
                return within
    return None


def _candidates(
    residuals: Function, last: list[float], guess: list[float], limits: Sequence[tuple[float, float]]
) -> Iterator[list[float]]:
    from scipy.optimize import brentq, root

    def walled(point: Any) -> list[float]:
        try:
            return residuals(point.tolist())
        except Undefined:
            return [HUGE] * len(guess)

    yield root(walled, last, tol=1e-12).x.tolist()
    if guess != last:
        yield root(walled, guess, tol=1e-12).x.tolist()
    if len(limits) == 1 and limits[0][0] > -HUGE and limits[0][1] < HUGE:
        with contextlib.suppress(Undefined, ValueError):  # the two ends may be of one sign
            yield [brentq(lambda one: residuals([one])[0], *limits[0], xtol=1e-300, maxiter=500, disp=False)]


def _is_root(residuals: Function, point: list[float], guess: list[float]) -> bool:
    """Whether a Newton step from here is negligible, which does not depend on the residuals' units.

    A solver's own verdict will not do: it also comes to rest at a jump, a pole or a minimum.
    """
    import numpy as np

    def slope(index: int, here: list[float]) -> list[float]:
        """Per nudge, and on the gentler side, so that a cliff on the other cannot vouch for the point."""
        nudge, sides = _NUDGE * max(abs(point[index]), abs(guess[index]) or 1.0), []
        for sign in (1, -1):
            with contextlib.suppress(Undefined):
                there = residuals([one + sign * nudge * (index == n) for n, one in enumerate(point)])
                sides.append([sign * (new - old) for new, old in zip(there, here, strict=True)])
        sides.sort(key=lambda side: math.hypot(*side), reverse=not any(here))
        return sides[0] if sides else [0.0] * len(point)

    try:
        here = residuals(point)
        step = np.linalg.solve(np.transpose([slope(index, here) for index in range(len(point))]), here)
    except (Undefined, np.linalg.LinAlgError):
        return False
    return all(abs(one) < _CLOSE / _NUDGE for one in step.tolist())
