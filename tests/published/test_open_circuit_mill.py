"""The same regrind mill as McDougall (1987) ran it, in coarse Euler steps. Times are in hours.

The model here is exact, so each test gives it the holdup and the loads under which it equals Euler's method at
the samples, and does likewise for the controller's lead-lag.
"""

import math

import numpy as np
import pytest

from support import flow, plant_of, record

SOURCE = "Regrind mill, as rerun by McDougall (1987)"
UNCHECKED = {"The errors under a pulse train": "The train was given only in Fig. 6.12, which is lost."}
SCALE = 8 / 7
NOTE = "Every gain is multiplied by 8/7, fitted to the trace. Euler's steps and their length are inferred"

TRACE_TIMES = (0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10)
TRACE_FEED = (0, 0, 1036.5, 1838.7, 2129.6, 1795.3, 1956.0, 2172.3, 2230, 2345.9)
TRACE_SURFACE = (9.4584, 15.446, 16.407, 13.517, 7.1947, 6.7558, 6.7786, 5.2269, 3.6159, 2.4926)
TRACE_ERROR = (6.0179, 9.6442, 12.014, 12.790, 11.625, 10.305, 9.6049, 8.9679, 7.7175, 6.7412)


def as_euler(lag, step):
    """The time constant that decays in one step as much as Euler's method makes `lag` do."""
    return -step / math.log(max(1 - step / lag, 1e-300))


def run(kp, ki, delay, step, hours=4, *, lead=None, every=None, late=0, **keys):
    """For each step: the feed during it, the deviation at its end, and the weighted error so far."""
    residence = as_euler(1, step)
    share = residence / (1 - step)  # Euler's second lag starts a step later than the true one
    loop = {
        "type": "pid",
        "task": "slow" if every else "main",
        "pv": "y",
        "out": "feed",
        "sp": 175,
        "mode": "auto",
    }
    loop |= {
        "action": "direct",
        "form": "parallel",
        "per": "1h",
        "limits": [0, 20_000],
        "integral": "forward",
    }
    blocks = {"loop": loop | {"kp": SCALE * kp, "ki": SCALE * ki} | keys}
    if lead:
        time, ratio = lead
        lag = as_euler(ratio * time, step)
        blocks["lead"] = {"type": "lead-lag", "in": "y", "lead": f"{lag / ratio}h", "lag": f"{lag}h"}
        blocks["loop"]["pv"] = "lead.out"
    # The original reads its delay line one step too soon.
    model = {"type": "regrind-mill", "linear": True, "holdup": 10_000 * residence}
    model |= {"analyser_delay": f"{max(delay - step, 0) + late}h", "ports": {"feed": "feed", "analysis": "y"}}
    loads = {"mill.feed_surface": 75 + 22.5 + 3 * (1 - share), "mill.grindability": 1e5 + 3000 * share}
    plant = plant_of(
        f"blocks: {flow(blocks)}",
        f"models: {{mill: {flow(model)}}}",
        f"scenarios: {{s: {{duration: {hours}h, events: [{{at: 0s, set: {flow(loads)}}}]}}}}",
        tasks=flow({"main": {"period": f"{step}h"}, "slow": every and {"period": f"{every}h"}}),
    )
    _, feed, surface = np.array(record(plant, "s", "feed", "mill.surface"))
    feed, deviation = feed[:-1], surface[1:] - 175
    return feed, deviation, np.cumsum(feed * abs(deviation)) / np.cumsum(feed)


def test_the_printed_trace(compare):
    feed, deviation, error = np.array(run(90, 27, 1, 0.1, 10))[
        :, [round(10 * one) - 1 for one in TRACE_TIMES]
    ]
    what = "The trace of PI 90, 27 with a delay of 1 h (Appendix G.4)"
    compare(f"{what}: surface", TRACE_SURFACE, deviation, abs=0.01, basis="inferred", note=NOTE)
    compare(f"{what}: feed", TRACE_FEED, feed - 10_000, abs=1, basis="inferred", note="As above")
    note = "As above. The error at 1 h is printed as 9.8442, and read as 9.6442"
    compare(f"{what}: weighted error", TRACE_ERROR, error, abs=0.005, basis="inferred", note=note)


@pytest.mark.parametrize(
    ("what", "published", "settings", "lead"),
    [
        ("No control (Fig. 6.4)", 19.15, (0, 0, 0, 0.1), None),
        ("P 400 (Fig. 6.5)", 4.37, (400, 0, 0, 0.1), None),
        ("P 400, delay 0.4 h", 4.42, (400, 0, 0.4, 0.1), None),
        ("P 400, delay 0.6 h", 8.29, (400, 0, 0.6, 0.1), None),
        ("PI 400, 625, delay 0.4 h (Fig. 6.6)", 6.62, (400, 625, 0.4, 0.1), None),
        ("P 100, delay 1 h (Fig. 6.7)", 11.70, (100, 0, 1, 0.05), None),
        ("PI 90, 27, delay 1 h", 10.29, (90, 27, 1, 0.05), None),
        ("PID 120, 60, 60, delay 1 h, filter 0.33", 6.87, (120, 60, 1, 0.05), (0.5, 0.33)),
        ("PID 120, 60, 60, delay 1 h, filter 0.1 (Fig. 6.8)", 7.01, (120, 60, 1, 0.05), (0.5, 0.1)),
    ],
)
def test_the_continuous_runs(compare, what, published, settings, lead):
    ours = run(*settings, lead=lead)[2][-1]
    compare(f"{what}: weighted error at 4 h", published, ours, abs=0.02, basis="inferred", note="As above")


def test_the_sampled_runs(compare):
    def error(every, late=0):
        keys = {"kd": SCALE * 60, "derivative_filter": "off", "integral": "trapezoidal", "incremental": True}
        return run(120, 60, 1, 0.05, every=every, late=late, **keys)[2][-1]

    compare("That PID every 0.25 h (Fig. 6.9)", 7.52, error(0.25), abs=0.1, basis="inferred", note="As above")
    note = "A separate simulation misses it too"
    compare.differs("That PID every 0.5 h (Fig. 6.9)", 8.57, error(0.5), abs=0.1, note=note)
    compare.differs(
        "That PID every 0.25 h, one sample late (Fig. 6.10)", 7.65, error(0.25, 0.25), abs=0.1, note=note
    )
