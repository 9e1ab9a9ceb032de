"""A noisy step test, `identify` and the default `tune`, on the batch of Åström and Hägglund (2004).

The batch has 133 processes here, and P8 has a zero in the right half-plane. Each test has 500 samples, a step
after the first 50, and noise of 2 % of the response. It lasts six times the sum of the dead time and the lags
after the step, or twenty times for an integrator. The period is a tenth of the apparent dead time, and at
least 1 ms, the shortest that a task can have.

The aims: every loop stable on the true process, 95 % with Ms under 1.8, and at the Ms that AMIGO or SIMC
reaches on the same fit, a median load IAE no worse than that rule's.
"""

import argparse
import json
import math
import statistics
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from loopwright.analysis.identify import identify
from loopwright.analysis.tuning.figures import margins, steps
from loopwright.analysis.tuning.given import from_seconds
from loopwright.analysis.tuning.laws import law_for
from loopwright.analysis.tuning.methods import tune
from loopwright.analysis.tuning.request import Request, rounded
from loopwright.analysis.tuning.rules import reaction_curve
from loopwright.analysis.tuning.sampled import Held, SampledLoop
from loopwright.core.durations import NS, to_ns
from loopwright.core.linear import LinearSystem, TransferFunction

LAGS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
TENTHS = [n / 10 for n in range(1, 12)]
FAMILIES: dict[str, list[dict[str, Any]]] = {
    "P1": [{"lags": [t], "delay": 1} for t in (*LAGS, 1000)],
    "P2": [{"lags": [t, t], "delay": 1} for t in (0.01, *LAGS)],
    "P3": [{"lags": [1, t, t]} for t in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10)],
    "P4": [{"lags": [1] * n} for n in range(3, 9)],
    "P5": [{"lags": [1, a, a**2, a**3]} for a in TENTHS[:9]],
    "P6": [{"integrator": True, "lags": [1 - delay], "delay": delay} for delay in DELAYS],
    "P7": [{"gain": t, "lags": [t, 1 - delay], "delay": delay} for t in (1, 2, 5, 10) for delay in DELAYS],
    "P8": [{"lags": [1, 1, 1], "leads": [-a]} for a in TENTHS],
    "P9": [{"lags": [1], "resonances": [{"time": t, "damping": 0.7}]} for t in TENTHS[:10]],
}
RIVALS = ("amigo", "simc")


class Outcome(NamedTuple):
    ms: float
    """On the true process; infinite if the loop is unstable."""
    ratios: list[float]
    """For each rival, our load IAE over its own: on the fit, and then on the true process."""


def step_test(process: TransferFunction, seed: Sequence[int]) -> tuple[Any, Any, Any]:
    length = (20 if process.integrator else 6) * (process.delay + sum(process.pole_times()).real)
    system, step_ns, moves, answer = LinearSystem(process), to_ns(length / 450), np.arange(500) >= 50, []
    for move in moves:
        answer.append(process.gain * system.output(0.0))
        system.advance(float(move), step_ns)
    noise = np.random.default_rng(seed).normal(0, 0.02 * answer[-1], 500)
    return np.arange(500) * step_ns / NS, moves.astype(float), answer + noise


def trial(keys: dict[str, Any], seed: Sequence[int]) -> Outcome:
    process = from_seconds({"gain": 1} | keys)
    period = max(rounded(reaction_curve(process).delay / 10), 0.001)
    times, moves, answer = step_test(process, seed)
    model = from_seconds(identify(times, {"u": moves}, answer).as_json()["model"])
    plants = Held(model, period), Held(process, period)

    def loops(method: str, request: Request) -> list[SampledLoop]:
        law = law_for(tune(method, model, period, request).block, period)
        return [SampledLoop(law, plant) for plant in plants]

    def iae(loop: SampledLoop) -> float:
        return min(steps(loop).load_iae if loop.is_stable else math.inf, 1e100)

    real, ratios = loops("optimal", Request())[1], []
    for rival in RIVALS:
        theirs = loops(rival, Request())
        ours = loops("optimal", Request(ms=margins(theirs[0]).ms))
        ratios += [iae(one) / iae(other) for one, other in zip(ours, theirs, strict=True)]
    return Outcome(margins(real).ms if real.is_stable else math.inf, ratios)


def lines(results: dict[str, list[Outcome]]) -> Iterator[str]:
    rivals = "".join(f" IAE over {name.upper()}'s: fit / true |" for name in RIVALS)
    yield f"| Family | Loops | Stable | Ms under 1.8 | Median Ms | Worst Ms |{rivals}"
    yield "|---" * (6 + len(RIVALS)) + "|"
    for name, outcomes in results.items():
        peaks = [one.ms for one in outcomes]
        medians = np.median([one.ratios for one in outcomes], axis=0).reshape(-1, 2)
        cells = [
            name,
            len(peaks),
            sum(map(math.isfinite, peaks)),
            f"{100 * np.mean(np.less(peaks, 1.8)):.1f} %",
        ]
        cells += [f"{statistics.median(peaks):.2f}", f"{max(peaks):.2f}"]
        yield "| " + " | ".join([*map(str, cells), *(f"{a:.2f} / {b:.2f}" for a, b in medians)]) + " |"


def meets_aims(outcomes: Sequence[Outcome]) -> bool:
    peaks, ratios = np.array([one.ms for one in outcomes]), [one.ratios for one in outcomes]
    return bool(np.isfinite(peaks).all() and np.mean(peaks < 1.8) >= 0.95 and np.median(ratios, 0).max() <= 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", action="append", choices=FAMILIES, help="only this; it can be repeated")
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="only every Nth process of a family"
    )
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    results: dict[str, list[Outcome]] = {}
    for name in options.family or FAMILIES:
        for index, keys in list(enumerate(FAMILIES[name]))[:: options.every]:
            for seed in range(options.seeds):
                results.setdefault(name, []).append(outcome := trial(keys, (seed, int(name[1]), index)))
                if outcome.ms >= 1.8:
                    print(f"{name} {json.dumps(keys)}, seed {seed}: Ms {outcome.ms:.2f}", file=sys.stderr)
    results["All"] = [one for outcomes in results.values() for one in outcomes]
    print("\n".join(lines(results)))
    sys.exit(not meets_aims(results["All"]))


if __name__ == "__main__":
    main()
