"""The Karr column under PI.

The closed-loop plots of Kusuma (1981) are lost, so the figures come from a separate simulation of the same
inferred model, measured every 0.5 s over 1800 s.
Their tolerance is 3 points of overshoot, 5 % of IAE, and one sample of settling time.
"""

import json

import numpy as np
import pytest

from loopwright.plantfile import Plant
from support import ROOT, plant_of, read_csv, record

RIG = (ROOT / "config/karr-column.yaml").read_text(encoding="utf-8").split("scenarios:")[0]
# The reference figures are for a plant with no quantisation.
IDEAL = """
version: 1
name: ideal
tasks: {io: {period: 500ms}, control: {period: 60s}}
blocks:
  HIC1: {type: pid, task: control, pv: holdup, out: frequency, sp: 0.02, mode: auto, action: reverse,
         limits: [1.25, 4.75], kp: 40, ti: 120s}
models:
  column: {type: karr-column, rest: {holdup: 0.02}, ports: {frequency: frequency, holdup: holdup}}
"""


def with_event(text, event):
    return text + f"scenarios: {{s: {{duration: 1800s, events: [{{at: 0s, set: {{{event}}}}}]}}}}\n"


def errors(text, event, target):
    times, holdup = map(
        np.array, record(Plant(with_event(text, event)), "s", "column.holdup" if "knob" in text else "holdup")
    )
    assert len(times) == 3601
    return times, holdup - target


def iae(times, error):
    return np.trapezoid(abs(error), times)


@pytest.mark.parametrize("text", [IDEAL, RIG], ids=["ideal signals", "the rig"])
def test_the_step_from_002_to_005(text):
    times, error = errors(text, "HIC1.sp: 0.05", 0.05)
    assert max(error.max(), 0) / 0.03 * 100 == pytest.approx(0, abs=3)
    assert times[abs(error) > 0.0015][-1] == pytest.approx(641, abs=60)
    assert iae(times, error) == pytest.approx(5.07, rel=0.05)


def open_loop(rest, event, *ports):
    model = f"models: {{c: {{type: karr-column, rest: {rest}}}}}\n"
    return map(np.array, record(plant_of(with_event(model, event)), "s", *ports))


@pytest.mark.parametrize(
    ("ud", "uc", "holdup", "frequency"),
    [(1.35, 0, 0.05, 3.313), (1.35, 3.5, 0.12, 4.189), (2.7, 0, 0.2, 4.464), (2.7, 3.5, 0.25, 4.344)],
)
def test_it_starts_at_rest_and_its_pressure_gives_back_the_holdup(ud, uc, holdup, frequency):
    _, eps, f, dp = open_loop(
        f"{{holdup: {holdup}, ud: {ud}, uc: {uc}}}", f"c.ud: {ud}", "c.holdup", "c.frequency", "c.dp"
    )
    assert f[0] == pytest.approx(frequency, abs=0.0005)
    assert eps == pytest.approx(holdup, abs=1e-12)
    assert 0.00023 * dp + 2.289 * ud / 1000 - 2 * uc / 1000 - 0.016 * 0.01275 * f + 0.00476 == pytest.approx(
        eps
    )


def test_hil_gives_the_iae_of_sim(processes):
    # With the usual timeouts, half a second's stall of a busy machine rightly trips the column.
    patient = RIG.replace("    link:", "    timeout: 10s\n    link:")
    (processes.folder / "karr.yaml").write_text(with_event(patient, "HIC1.sp: 0.05"), encoding="utf-8")
    done = processes.run("hil", "karr.yaml", "--scenario", "s", "--speed", 60, "--csv", "out.csv", "--json")
    rows = [row for row in read_csv(processes.folder / "out.csv") if row["column.holdup"]]
    times, holdup = (np.array([float(row[name]) for row in rows]) for name in ("time", "column.holdup"))
    assert (done.returncode, json.loads(done.out)["scenarios"]["s"]["status"]) == (0, "passed")
    assert iae(times, holdup - 0.05) == pytest.approx(iae(*errors(RIG, "HIC1.sp: 0.05", 0.05)), rel=0.10)
