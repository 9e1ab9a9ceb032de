"""Decouplers and dead-time compensation, on the column of Wood and Berry (1973) and McDougall's (1987) bench."""

import numpy as np
import pytest

from support import flow, plant_of, record


def element(gain, lag, delay):
    return {"gain": gain, "lags": [f"{lag}s"], "delay": f"{delay}s"}


# One second stands for each minute.
WOOD_BERRY = [
    [element(12.8, 16.7, 1), element(-18.9, 21, 3)],
    [element(6.6, 10.9, 7), element(-19.4, 14.4, 3)],
]
LUYBEN = [(0.375, 8.29), (-0.075, 23.6)]
BENCH = [[element(2, 5, 1), element(1, 40, 3)], [element(1, 30, 2), element(2, 20, 1)]]
STEP = "{at: 2s, set: {L1.sp: 1}}"


def run(
    model,
    tunings,
    decoupler=None,
    compensated=False,
    events=STEP,
    duration=150,
    spans=None,
    period=0.1,
    names=(),
    **keys,
):
    """The times, the measurements, the plant's inputs and any other signals named."""
    each = range(1, len(model) + 1)
    ys, us = [f"y{n}" for n in each], [f"u{n}" for n in each]
    blocks = {
        f"L{n}": {
            "type": "pid",
            "pv": f"C.out{n}" if compensated else f"y{n}",
            "out": f"u{n}" if decoupler is None else None,
        }
        | {
            "sp": 0,
            "mode": "auto",
            "action": "reverse" if kp > 0 else "direct",
            "kp": abs(kp),
            "ti": f"{ti}s",
            **keys,
        }
        for n, (kp, ti) in enumerate(tunings, 1)
    }
    if decoupler is not None:
        blocks["D"] = {
            "type": "decoupler",
            "inputs": [f"L{n}.out" for n in each],
            "out": us,
            "model": model,
        } | decoupler
    if compensated:
        blocks["C"] = {"type": "dead-time-compensator", "pvs": ys, "applied": us, "model": model}
    ports = {f"in{n}": f"u{n}" for n in each} | {f"out{n}": f"y{n}" for n in each}
    outputs = {
        f"u{n}": {"holding": 4 * n, "type": "float64", "range": span, "safe": 0}
        for n, span in enumerate(spans or (), 1)
    }
    plant = plant_of(
        f"devices: {flow({'rack': {'type': 'modbus', 'link': 'tcp://127.0.0.1:5020', 'outputs': outputs}} if spans else {})}",
        f"blocks: {flow(blocks)}",
        f"models: {flow({'m': {'type': 'transfer-matrix', 'model': model, 'ports': ports}})}",
        f"scenarios: {{s: {{duration: {duration}s, events: [{events}]}}}}",
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    assert not [warning for warning in plant.warnings if "back-calculation" in warning.message]
    return np.array(record(plant, "s", *ys, *us, *names))


def test_a_dynamic_decoupler_keeps_a_step_in_the_top_from_the_bottom():
    plain, dynamic, static = (
        run(WOOD_BERRY, LUYBEN, keys, duration=400) for keys in (None, {}, {"dynamic": False})
    )
    assert abs(plain[2]).max() > 0.5
    assert abs(dynamic[2]).max() < 1e-9
    assert (dynamic[1, -1], static[1, -1], static[2, -1]) == pytest.approx((1, 1, 0), abs=0.01)


@pytest.mark.parametrize("form", ["simplified", "inverse"])
def test_a_static_decoupler_of_three_loops_decouples_in_the_steady_state(form):
    gains = np.array([[2, 0.5, -0.4], [0.7, -3, 1], [0.2, 0.9, 1.5]])
    model = [[element(gain, 2, 0) for gain in row] for row in gains.tolist()]
    manual = "{at: 0s, set: {L1.mode: manual, L2.mode: manual, L3.mode: manual, L2.out: 1}}"
    moved = run(model, [(1, 1)] * 3, {"form": form, "dynamic": False}, events=manual, duration=60, period=1)[
        1:4, -1
    ]
    assert moved == pytest.approx(
        [0, 1 if form == "inverse" else 1 / np.linalg.inv(gains)[1, 1], 0], abs=1e-9
    )


def test_its_own_terms_can_be_given():
    one = {"gain": 1}
    d12 = {"gain": 18.9 / 12.8, "leads": ["16.7s"], "lags": ["21s"], "delay": "2s"}
    d21 = {"gain": 6.6 / 19.4, "leads": ["14.4s"], "lags": ["10.9s"], "delay": "4s"}
    both = f"{STEP}, {{at: 9s, set: {{L2.sp: 1}}}}"
    given = run(WOOD_BERRY, LUYBEN, {"model": None, "terms": [[one, d12], [d21, one]]}, events=both)
    assert given == pytest.approx(run(WOOD_BERRY, LUYBEN, {}, events=both), abs=1e-9)


@pytest.mark.parametrize("decoupler", [None, {}])
def test_with_the_compensator_the_loops_act_as_if_the_column_had_no_dead_time(decoupler):
    tight = [(2, 8), (-0.6, 8)]
    prompt = [[one | {"delay": "0s"} for one in row] for row in WOOD_BERRY]
    compensated = run(WOOD_BERRY, tight, decoupler, compensated=True)
    expected = run(prompt, tight, None if decoupler is None else {"model": WOOD_BERRY})
    assert compensated[3:] == pytest.approx(expected[3:], abs=1e-9)
    assert compensated[1:3, -1] == pytest.approx([1, 0], abs=0.001)
    assert abs(run(WOOD_BERRY, tight, decoupler)[1]).max() > 100, "without it, that tuning is unstable"


@pytest.mark.parametrize(
    ("decoupler", "compensated", "expected"),
    [
        (None, False, (44.2, 4.66)),
        ({}, False, (43.7, 0)),
        (None, True, (13.4, 0.092)),
        ({}, True, (13.4, 0.192)),
    ],
)
def test_the_bench_plant_has_the_squared_errors_of_a_separate_simulation(decoupler, compensated, expected):
    """That one steps by 0.1, with an integral of past errors only."""
    step = "{at: 2s, set: {L1.sp: 5}}"
    times, y1, y2, *_ = run(
        BENCH, [(2.29, 2.35), (9.04, 3.02)], decoupler, compensated, step, 50, integral="forward"
    )
    late = times >= 3
    assert (np.sum((5 - y1[late]) ** 2) / 10, np.sum(y2[late] ** 2) / 10) == pytest.approx(
        expected, rel=0.05, abs=1e-6
    )


def limited(events, duration, model=WOOD_BERRY, tunings=LUYBEN):
    return run(
        model,
        tunings,
        {},
        events=events,
        duration=duration,
        spans=[[-0.1, 0.1], [-1, 1]],
        period=0.5,
        names=("L1.out", "L2.out"),
    )


def test_a_limit_reaches_back_to_its_own_loop_and_the_other_stays_on_target():
    short, long = (
        limited(f"{{at: 2s, set: {{L1.sp: 20}}}}, {{at: {time}s, set: {{L1.sp: 0}}}}", time + 300)
        for time in (400, 1000)
    )
    assert long[3, 1990] == pytest.approx(0.1, abs=1e-12)
    assert abs(long[2, :2000]).max() < 1e-6, "steam does not answer reflux that is never given"
    assert long[1:, 2000:] == pytest.approx(short[1:, 800:], abs=1e-3)
    assert long[3, 2000] < 0.1


@pytest.mark.parametrize("forced", ["u1: 0.05", "u2: 0.05", "u1: 0.05, u2: -0.02"])
@pytest.mark.parametrize("strongly_coupled", [False, True])
def test_a_held_output_reaches_back_and_its_release_is_bumpless(forced, strongly_coupled):
    model = [[element(1, 9, 1), element(2, 5, 2)], [element(-1.5, 7, 2), element(1, 9, 1)]]
    plant = {"model": model, "tunings": [(0.1, 9), (0.1, 9)]} if strongly_coupled else {}
    release = ", ".join(f"{one.split(':')[0]}: null" for one in forced.split(", "))
    found = limited(f"{{at: 2s, force: {{{forced}}}}}, {{at: 300s, force: {{{release}}}}}", 1000, **plant)
    assert abs(found[5:]).max() < 0.5
    tunings = plant.get("tunings", LUYBEN)
    integral_steps = sum(abs(kp * found[n, 600]) * 0.5 / ti for n, (kp, ti) in enumerate(tunings, 1))
    assert abs(np.diff(found[3:5, 590:603])).max() <= 4 * integral_steps + 1e-6
    assert found[1:3, -1] == pytest.approx([0, 0], abs=0.01)


def test_forcing_one_output_does_not_move_the_other():
    events = "{at: 0s, set: {L1.mode: manual, L2.mode: manual}}, {at: 2s, force: {u2: 0.03}}, {at: 50s, force: {u2: null}}"
    found = limited(events, 100)
    assert found[3] == pytest.approx(0, abs=1e-12)
    assert found[4, 4:] == pytest.approx(0.03)
