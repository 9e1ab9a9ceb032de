"""The PID arithmetic, against python-control and closed forms."""

import json

import numpy as np
import pytest

import control
from support import Bench, pid, refusal


def loop(**keys):
    return Bench(f"blocks: {{L: {pid(**keys)}}}")


@pytest.mark.parametrize("action", ["reverse", "direct"])
@pytest.mark.parametrize(
    ("ti", "td", "b", "c"), [(10, 0, 1, 0), (0, 0, 1, 0), (8, 3, 1, 0), (8, 3, 0.4, 1), (0, 2, 0.7, 0.5)]
)
def test_the_law_is_the_backward_difference_of_the_standard_form(action, ti, td, b, c):
    times = {"ti": f"{ti}s" if ti else None, "td": f"{td}s" if td else None}
    bench = loop(action=action, kp=1.5, sp_weight=b, derivative_sp_weight=c, derivative_filter=8, **times)
    sp, pv = np.random.default_rng(1).normal(0, 0.5, (2, 60))
    outputs = []
    for r, y in zip(sp, pv, strict=True):
        bench.scan({"L.sp": 50 + float(r)}, PV=50 + y)
        outputs.append(bench["OUT"] - 40)

    s = control.tf("s")
    rest = [(1 / (ti * s) if ti else 0 * s) + weight * td * s / (td / 8 * s + 1) for weight in (c, 1)]
    from_sp, from_pv = (
        control.forced_response(control.c2d(path, 1, "backward_diff"), U=signal).outputs
        for path, signal in ((b + rest[0], sp), (1 + rest[1], pv))
    )
    sign = 1.5 if action == "reverse" else -1.5
    assert outputs == pytest.approx(sign * (from_sp - from_pv), abs=1e-9)


def test_a_set_point_step_gives_no_derivative_kick():
    bench = loop(td="5s")
    bench.scan({"L.sp": 51})
    assert bench["OUT"] == pytest.approx(40 + 2 * 1.1)


def recovery(saturated_for, **keys):
    bench = loop(**keys)
    bench.scan(times=saturated_for, PV=20)
    assert bench["OUT"] == 100
    trace = []
    for _ in range(10):
        bench.scan(PV=51)
        trace.append(bench["OUT"])
    return trace


@pytest.mark.parametrize("keys", [{}, {"td": "2s"}, {"limits": [0, 500]}, {"rate_limit": "30/s"}])
def test_recovery_takes_no_longer_because_saturation_lasted_longer(keys):
    short, long = recovery(300, **keys), recovery(5000, **keys)
    assert short[0] < 100
    assert long == pytest.approx(short, abs=1e-6)


def test_one_wild_sample_leaves_only_one_limited_step_in_the_integral():
    bench = loop()
    bench.scan(PV=-1e38)
    assert bench["OUT"] == 100
    bench.scan(PV=50)
    assert bench["OUT"] == pytest.approx(40 + (100 - 40) / 11)


def test_a_saturated_derivative_kick_does_not_reverse_the_integral():
    bench = loop(td="100s", derivative_filter=100)
    bench.scan(PV=45)
    assert bench["OUT"] == 100
    bench.scan(times=25)
    assert bench["OUT"] == pytest.approx(40 + 2 * 5 + 26 * 2 * 5 / 10, abs=1e-3)


def test_time_lost_to_an_overrun_is_not_integrated():
    bench = loop()
    bench.scan(PV=49)
    before = bench["OUT"]
    bench.scan(skip=500)
    assert bench["OUT"] == pytest.approx(before + 0.2)


def outputs(errors, **keys):
    bench = loop(**keys)
    return np.array([bench.scan(PV=50 - error) or bench["OUT"] - 40 for error in errors])


ERRORS = np.random.default_rng(2).normal(0, 0.5, 60)
SUMS, LAST = np.cumsum(ERRORS), np.r_[0, ERRORS[:-1]]
UNFILTERED = {"derivative_filter": "off"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"integral": "forward"}, 2 * (ERRORS + (SUMS - ERRORS) / 10)),
        ({"integral": "trapezoidal"}, 2 * (ERRORS + (SUMS - ERRORS / 2) / 10)),
        (
            {"integral": "trapezoidal", "incremental": True, "td": "3s"} | UNFILTERED,
            2 * (ERRORS + (SUMS - ERRORS / 2) / 10 + 3 * (ERRORS - LAST)),
        ),
        ({"anti_windup": "freeze"}, 2 * (ERRORS + SUMS / 10)),
        (
            {"td": "3s", "derivative": "four-point"} | UNFILTERED,
            2 * (ERRORS + SUMS / 10 + 3 * np.convolve(ERRORS, [1, 3, -3, -1])[:60] / 6),
        ),
        (
            {"form": "parallel", "ti": None, "ki": 6, "kd": 0.05, "per": "1min"} | UNFILTERED,
            2 * ERRORS + 0.1 * SUMS + 3 * (ERRORS - LAST),
        ),
        ({"form": "parallel", "ti": None, "kp": 0, "ki": 0.3}, 0.3 * SUMS),
        ({"form": "series", "td": "3s"} | UNFILTERED, 2 * np.convolve(ERRORS + SUMS / 10, [4, -3])[:60]),
        ({"kp": None, "band": 25, "range": [0, 200]}, 2 * (ERRORS + SUMS / 10)),
        ({"ti": None}, 2 * ERRORS),
    ],
)
def test_each_form_and_each_kind_of_term(keys, expected):
    assert outputs(ERRORS, **keys) == pytest.approx(expected, abs=1e-9)


def test_the_velocity_form_adds_to_the_limited_output():
    """McDougall's equation 2.23: only the integral sees the set point."""
    errors, output, expected = 20 * ERRORS, 40.0, []
    for now, last, earlier in zip(errors, np.r_[0, errors], np.r_[0, 0, errors], strict=False):
        output = np.clip(
            output + 2 * (now - last + (now + last) / 20 + 0.5 * (now - 2 * last + earlier)), 0, 100
        )
        expected.append(output - 40)
    assert min(expected) == -40
    assert outputs(
        errors, incremental=True, integral="trapezoidal", td="0.5s", **UNFILTERED
    ) == pytest.approx(expected)


def test_the_increment_is_the_move_and_is_nothing_while_the_loop_holds_or_tracks():
    bench = Bench(
        f"blocks: {{L: {pid(incremental=True)}}}", "interlocks: {t: {when: AUX > 1, outputs: {OUT: 0}}}"
    )
    steps = [{"PV": 49}, {}, {"PV": float("nan")}, {"AUX": 2}, {"PV": 49}]
    assert [bench.scan(**step) or bench["L.increment"] for step in steps] == pytest.approx(
        [2.2, 0.2, 0, 0, 0]
    )


def test_inside_the_deadband_nothing_moves_and_leaving_it_is_smooth():
    assert not outputs(ERRORS, deadband=2, td="3s").any()
    assert outputs([2.1, 2.1, -3], deadband=2) == pytest.approx([0.22, 0.24, -2 + 0.04 - 0.2])


def test_with_no_integral_the_bias_is_fixed_and_a_transfer_decays():
    bench = loop(ti=None, balance="5s")
    bench.scan(PV=48)
    bench.scan(PV=float("nan"))
    moved = np.array([bench.scan(PV=45) or bench["OUT"] for _ in range(80)])
    assert moved == pytest.approx(50 - 6 * np.exp(-np.arange(1, 81) / 5))
    bench.scan({"L.mode": "manual", "L.out": 70})
    bench.scan({"L.mode": "auto"}, times=200)
    assert bench["OUT"] == pytest.approx(80), "an operator's output becomes the bias"
    bench.scan({"L.bias": 20}, times=200)
    assert bench["OUT"] == pytest.approx(30)


def test_switching_the_integral_off_leaves_the_output_where_it_is():
    bench = loop(sp_weight=0.5)
    bench.scan({"L.sp": 53}, times=20)
    before = bench["OUT"]
    bench.scan({"L.ti": None}, times=100)
    assert bench["OUT"] == pytest.approx(before)


SCHEDULE = {"by": "AUX", "points": [{"at": 0, "kp": 1, "ti": "10s"}, {"at": 10, "kp": 3, "ti": "30s"}]}


@pytest.mark.parametrize(("at", "kp", "ti"), [(-5, 1, 10), (5, 2, 20), (99, 3, 30), (float("nan"), 1, 10)])
def test_a_schedule_interpolates_and_holds_its_ends(at, kp, ti):
    bench = Bench(f"blocks: {{L: {pid(kp=None, ti=None, schedule=SCHEDULE)}}}", inputs={"AUX": at})
    bench.scan(PV=49, times=3)
    assert bench["OUT"] == pytest.approx(40 + kp * (1 + 3 / ti))


def test_a_schedule_that_moves_with_an_error_standing_causes_no_bump():
    bench = loop(kp=None, ti=None, schedule=SCHEDULE, sp_weight=0.5)
    bench.scan(PV=45)
    moves = np.diff(
        [bench["OUT"], *(bench.scan(AUX=at) or bench["OUT"] for at in (10, 0, 7, float("nan"), 2))]
    )
    assert moves == pytest.approx(5 * 0.1)  # kp / ti is the same all along


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kp": None}, "kp is missing"),
        ({"band": 20}, "kp and band both"),
        ({"kp": None, "band": 20}, "a band needs both spans"),
        ({"ki": 1}, "the standard form has no ki; give ti and td, or add form: parallel"),
        ({"form": "parallel"}, "the parallel form has no ti"),
        ({"integral": "forward", "ti": "0.4s"}, "so strong an integral would swing"),
        ({"form": "parallel", "ti": None, "kp": 0, "kd": 1}, "add derivative_filter: off"),
        ({"ti": None, "schedule": SCHEDULE}, "kp: the schedule sets this"),
        (
            {"schedule": {"by": "AUX", "points": [{"at": 1, "td": "1s"}, {"at": 0, "td": "2s"}]}},
            "at must rise",
        ),
        (
            {"ti": None, "schedule": {"by": "AUX", "points": [{"at": 1, "td": "1s"}, {"at": 2, "ti": "2s"}]}},
            "give td, as the first does",
        ),
    ],
)
def test_gains_that_cannot_work_are_refused(keys, words):
    assert words in refusal({"L": json.loads(pid(**keys))})
