"""The Karr column under PI.

The step tests are Kusuma's (1981), and the model was fitted to them. His closed-loop plots are lost, so the
closed-loop figures come from a separate simulation of the same inferred model, measured every 0.5 s over
1800 s. Their tolerance is 3 points of overshoot, 5 % of IAE, and one sample of settling time.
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
LINEAR = IDEAL.split("models:")[0] + (
    "models:\n  column: {type: transfer-function, gain: 0.015, lags: [33s], delay: 15s,"
    " rest: {in: 1.33, out: 0.02}, ports: {in: frequency, out: holdup}}\n"
)
AT_005 = IDEAL.replace("sp: 0.02", "sp: 0.05").replace("{holdup: 0.02}", "{holdup: 0.05}")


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


@pytest.mark.parametrize(
    ("text", "kp", "overshoot", "settling", "area"),
    [
        (LINEAR, 40, 0, 714, 5.07),
        (IDEAL, 40, 0, 641, 5.07),
        (RIG, 40, 0, 641, 5.07),
        (LINEAR, 50, 0, 590, 3.88),
        (IDEAL, 50, 3, 556, 3.84),
    ],
    ids=["linear 40", "nonlinear 40", "the rig", "linear 50", "nonlinear 50"],
)
def test_the_step_from_002_to_005(text, kp, overshoot, settling, area):
    times, error = errors(text.replace("kp: 40", f"kp: {kp}"), "HIC1.sp: 0.05", 0.05)
    assert max(error.max(), 0) / 0.03 * 100 == pytest.approx(overshoot, abs=3)
    assert times[abs(error) > 0.0015][-1] == pytest.approx(settling, abs=60)
    assert iae(times, error) == pytest.approx(area, rel=0.05)


def test_the_step_from_005_to_008_ends_in_a_limit_cycle():
    times, error = errors(AT_005, "HIC1.sp: 0.08", 0)
    assert error.max() == pytest.approx(0.186, abs=0.03 * 0.03)
    assert np.ptp(error[times > 1200]) > 0.03


@pytest.mark.parametrize(
    ("tuning", "dip", "settling", "area"), [((40, 120), 0.0073, 573, 4.65), ((20, 90), 0, 748, 6.27)]
)
def test_the_load_step(tuning, dip, settling, area):
    text = AT_005.replace("kp: 40", f"kp: {tuning[0]}").replace("ti: 120s", f"ti: {tuning[1]}s")
    times, error = errors(text, "column.ud: 2.7", 0.05)
    assert (error.max(), -error.min()) == pytest.approx((0.0328, dip), abs=0.03 * 0.03)
    assert times[abs(error) > 0.0015][-1] == pytest.approx(settling, abs=60)
    assert iae(times, error) == pytest.approx(area, rel=0.05)


def open_loop(rest, event, *ports):
    model = f"models: {{c: {{type: karr-column, rest: {rest}}}}}\n"
    return map(np.array, record(plant_of(with_event(model, event)), "s", *ports))


@pytest.mark.parametrize(
    ("rest", "event", "change", "within", "lag", "delay"),
    [
        ("{frequency: 1.33}", "c.frequency: 3.3", 0.03, 0.02, 33, 15),
        ("{frequency: 3.4, ud: 2.7}", "c.frequency: 1.25", -0.0526, 0.05, 24, 18),
        ("{frequency: 3.3}", "c.ud: 2.7", 0.03, 0.10, 14, 5),
    ],
)
def test_the_published_step_tests(rest, event, change, within, lag, delay):
    times, holdup = open_loop(rest, event, "c.holdup")
    moved = holdup - holdup[0]
    assert moved[-1] == pytest.approx(change, rel=within)
    assert times[abs(moved) > 1e-9][0] == delay + 1
    assert np.interp(1 - np.exp(-1), moved / moved[-1], times) == pytest.approx(delay + lag, rel=0.1)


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
    (processes.folder / "karr.yaml").write_text(with_event(RIG, "HIC1.sp: 0.05"), encoding="utf-8")
    done = processes.run("hil", "karr.yaml", "--scenario", "s", "--speed", 60, "--csv", "out.csv", "--json")
    rows = [row for row in read_csv(processes.folder / "out.csv") if row["column.holdup"]]
    times, holdup = (np.array([float(row[name]) for row in rows]) for name in ("time", "column.holdup"))
    assert (done.returncode, json.loads(done.out)["scenarios"]["s"]["status"]) == (0, "passed")
    assert iae(times, holdup - 0.05) == pytest.approx(iae(*errors(RIG, "HIC1.sp: 0.05", 0.05)), rel=0.10)
