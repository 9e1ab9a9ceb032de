"""The PID arithmetic, against python-control and closed forms."""

import numpy as np
import pytest

import control
from support import Bench, pid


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
