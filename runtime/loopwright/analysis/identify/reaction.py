"""The two-point fit of a reaction curve (Smith, 1972): by the times to 28.3 % and 63.2 % of the change."""

import numpy as np

from loopwright.analysis.identify.response import Array, Dynamics
from loopwright.analysis.identify.trial import Trial, Unfit


def _time_below(times: Array, shares: Array, level: float) -> float:
    """Noise makes the first crossing early and the last one late, but leaves this as it was."""
    low, high = np.minimum(shares[:-1], shares[1:]), np.maximum(shares[:-1], shares[1:])
    return float(np.diff(times) @ np.clip((level - low) / (high - low + 1e-12), 0, 1))


def reaction_curve(trial: Trial) -> tuple[float, Dynamics, float]:
    """The gain, the dynamics, and the output at rest. Raises Unfit."""
    held, times, output = trial.inputs[0], trial.times, trial.output
    if len(trial.inputs) > 1 or len(held.times) > 1:
        raise Unfit(
            "a reaction curve is one step of one input; cut it out with --from and --to, or use fopdt"
        )
    after = times > held.times[0]
    rest = float(np.mean(output[~after]) if not after.all() else output[0])
    times, change = np.append(0.0, times[after] - held.times[0]), np.append(0.0, output[after] - rest)
    tail = times >= min(0.95 * times[-1], times[times < times[-1]][-1])
    final = float(np.polyfit(times[tail] / times[-1] - 1, change[tail], 1)[1])
    if abs(final) < 0.05 * np.ptp(change):
        raise Unfit("the output ends where it began, so it draws no reaction curve; use another --model")
    early, late = (_time_below(times, change / final, level) for level in (0.283, 0.632))
    lag = max(1.5 * (late - early), trial.period / 20)
    return final / float(held.steps[0]), Dynamics(max(late - lag, 0.0), lag), rest
