"""The self-tuner, on plants and loads whose least variance is known."""

import numpy as np
import pytest

from loopwright.blocks.laws.estimator import Estimator
from loopwright.blocks.laws.margin import is_stable
from loopwright.engine.scan.commands import Reset
from loopwright.plantfile import Plant
from support import (
    BAD,
    RACK,
    UNCERTAIN,
    ClosedLoop,
    Process,
    flow,
    loop_keys,
    plant_of,
    record,
    refusal,
    text_of,
)

TRUE = {"gain": 2, "lags": ["5s"], "delay": "2s"}
WRONG = {"gain": 3, "lags": ["9s"], "delay": "2s"}
B0 = 2 * (1 - np.exp(-1 / 5))


def tuner(delay=2, /, *parts, **keys):
    return ClosedLoop(
        {"L": loop_keys("self-tuning", **{"range": [0, 100]} | keys)}, *parts, process=Process(2, 5, delay)
    )


def model_of(gain, lag):
    return {"gain": gain, "lags": [f"{lag:g}s"], "delay": "3s"}


def slow(lag=20, delay=3, /, **keys):
    keys = {"range": [0, 100], "model": model_of(2, lag)} | keys
    return ClosedLoop({"L": loop_keys("self-tuning", **keys)}, process=Process(2, lag, delay))


def under(loop, loads, *commands, **inputs):
    errors = []
    for load in loads:
        loop.load = load
        errors.append(loop.step(*commands, **inputs)[0] - loop["L.sp"])
        commands = ()
    return np.array(errors)


def wandering(count, theta=0.0, seed=1):
    white = np.random.default_rng(seed).normal(0, 0.2, count)
    return np.cumsum(white - theta * np.r_[0, white[:-1]]), white


def estimates(loop):
    return [loop[f"L.{name}"] for name in ("a0", "a1", "b1")]


@pytest.mark.parametrize("theta", [0, 0.6])
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("start", ["model", "pi"])
def test_it_converges_to_the_least_variance(start, delay, theta):
    model = WRONG | {"delay": f"{delay}s"}
    learner = {"pi": {"kp": 0.2, "ti": "6s"}, "b0": 0.4, "delay": f"{delay}s", "learn_for": "5min"}
    keys = {"model": model} if start == "model" else learner
    loads, white = wandering(6000, theta)
    least = white[3000:].var() * (1 + delay * (1 - theta) ** 2)
    assert np.mean(under(tuner(delay, **keys), loads)[3000:] ** 2) == pytest.approx(least, rel=0.10)
    if start == "pi" or theta:
        assert np.mean(under(tuner(delay, **keys | {"adapt": False}), loads)[3000:] ** 2) > 1.15 * least


@pytest.mark.parametrize("theta", [0, 0.6])
@pytest.mark.parametrize("lag", [20, 100])
def test_it_converges_on_a_slow_plant_too(lag, theta):
    loop, (loads, white) = slow(lag, model=model_of(3, 1.8 * lag)), wandering(7000, theta)
    least = white[4000:].var() / 16 * (1 + 3 * (1 - theta) ** 2)
    assert np.mean(under(loop, loads / 4)[4000:] ** 2) == pytest.approx(least, rel=0.10)


def test_its_estimates_are_signals_and_find_the_plant():
    loop = tuner(0, model=WRONG | {"delay": None}, b0=B0, forgetting=1)
    under(loop, wandering(5000)[0])
    assert estimates(loop) == pytest.approx([1, -np.exp(-1 / 5), 0], abs=0.04)


@pytest.mark.parametrize("model", [TRUE, {"gain": 2, "lags": ["3s", "1s"], "delay": "1s"}])
def test_on_its_own_model_steps_and_limits_teach_it_nothing(model):
    keys = {
        "type": "self-tuning",
        "pv": "y",
        "out": "u",
        "sp": 0,
        "mode": "auto",
        "range": [-50, 50],
        "model": model,
    }
    plant = plant_of(
        f"blocks: {{L: {flow(keys | {'damping': 0.5, 'limits': [-4, 4]})}}}",
        f"models: {{m: {flow({'type': 'transfer-function', 'ports': {'in': 'u', 'out': 'y'}} | model)}}}",
        "scenarios: {s: {duration: 200s, events: [{at: 20s, set: {L.sp: 5}}, {at: 100s, set: {L.sp: 0}}]}}",
    )
    _, u, learning, a0, b1 = record(plant, "s", "u", "L.learning", "L.a0", "L.b1")
    assert max(u) == 4
    assert any(learning)
    assert (np.ptp(a0), np.ptp(b1)) == pytest.approx((0, 0), abs=1e-6)


def test_a_million_quiet_samples_then_a_step_bring_no_burst():
    keys = {"model": TRUE, "damping": 0.5, "forgetting": 0.95}
    loop, fresh = tuner(**keys), tuner(**keys)
    controller, trace = loop.controller, loop["L.covariance_trace"]
    samples = np.random.default_rng(2).normal(0, 0.005, 1_000_000).tolist()
    for slot, noise in enumerate(samples):
        controller.signals["PV"].value = loop.pv + noise
        controller.scan("main", slot)
        loop.pv = loop.process.step(controller.signals["OUT"].value)
    loop.slot = slot
    assert loop["L.covariance_trace"] <= trace
    fresh.run(50)
    assert loop.run(60, {"L.sp": 55})[0] == pytest.approx(fresh.run(60, {"L.sp": 55})[0], abs=0.01 * 5)


def test_sensor_noise_far_above_its_excitation_brings_no_burst():
    loop = tuner(model=TRUE, damping=0.5, forgetting=0.95)
    trace, noise = loop["L.covariance_trace"], np.random.default_rng(2).normal(0, 0.1, 30_300)
    assert abs(under(loop, noise[:30_000])).max() < 1
    assert loop["L.covariance_trace"] <= trace
    errors = under(loop, noise[30_000:], {"L.sp": 55})
    assert abs(errors).max() < 5.5
    assert abs(errors[-100:]).max() < 1
    assert not loop["L.fallback"]


@pytest.mark.parametrize(
    ("lag", "damping", "deviation", "seed"),
    [
        (5, 0, 0.5, 0),
        (20, 0, 0.1, 1),
        (20, 0, 0.1, 2),
        (20, 0.3, 0.1, 3),
        (100, 0, 0.1, 4),
        (100, 0.3, 0.5, 5),
    ],
)
def test_white_sensor_noise_alone_leaves_it_as_it_was(lag, damping, deviation, seed):
    noise, runs = np.random.default_rng(seed).normal(0, deviation, 3200), []
    for adapt in (True, False):
        loop = slow(lag, damping=damping, adapt=adapt)
        runs.append((under(loop, noise[:3000]), under(loop, noise[3000:], {"L.sp": 55})))
        assert not loop["L.fallback"]
    (quiet, step), (fixed_quiet, fixed_step) = runs
    assert quiet == pytest.approx(fixed_quiet, abs=deviation)
    assert step.max() < fixed_step.max() + 0.1 * 5


@pytest.mark.parametrize(("lag", "damping", "seed"), [(5, 0, 1), (20, 0, 2), (20, 0.3, 3), (100, 0.3, 4)])
def test_learning_from_steps_and_loads_through_noise_brings_no_burst(lag, damping, seed):
    """Every upset sets the estimator to work on regressors that are partly noise."""
    noise, worst = np.random.default_rng(seed).normal(0, 0.1, (16, 250)), []
    for adapt in (True, False):
        loop = slow(lag, damping=damping, adapt=adapt)
        start = estimates(loop)
        errors = [
            under(loop, noise[n] + n // 2 % 2 * 3, {"L.sp": 50 + (n + 1) // 2 % 2 * 5}) for n in range(16)
        ]
        worst.append(np.mean(np.square(errors[8:])))
        assert (estimates(loop) != start, loop["L.fallback"]) == (adapt, False)
        assert np.abs(errors).max() < 6
    assert worst[0] < 1.1 * worst[1]


@pytest.mark.parametrize("seed", range(2))
def test_from_a_pi_it_learns_from_a_step_through_noise_with_no_burst(seed):
    loop = slow(model=None, pi={"kp": 1, "ti": "20s"}, b0=0.1, delay="3s")
    start, noise = estimates(loop), np.random.default_rng(seed).normal(0, 0.1, 1400)
    under(loop, noise[:1000])
    assert under(loop, noise[1000:], {"L.sp": 55}).max() < 2.5
    assert (estimates(loop) != start, loop["L.fallback"]) == (True, False)


@pytest.mark.parametrize("at", [1, 3, 8])
@pytest.mark.parametrize("gap", ["bad sample", "manual"])
def test_a_gap_in_a_transient_teaches_it_nothing_false(gap, at):
    runs = []
    for adapt in (True, False):
        loop = slow(damping=1, excitation=0.5, adapt=adapt)
        loop.run(100)
        loop.run(at, {"L.sp": 60})
        if gap == "manual":
            loop.run(5, {"L.mode": "manual", "L.out": 45})
        else:
            loop.run(1, PV=(0.0, BAD))
        runs.append(loop.run(200, {"L.mode": "auto"})[0])
    assert runs[0] == pytest.approx(runs[1], abs=0.01)
    assert runs[0][-1] == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(
    ("commands", "inputs"),
    [
        ([{"L.adapt": False}], {}),
        ([{"L.mode": "manual"}], {}),
        ([{"L.excitation": 10}], {}),
        ([], {"skip": 1}),
        ([{"L.sp": 90, "L.limits": [0, 40]}], {}),
    ],
    ids=["switched off", "manual", "no excitation", "overruns", "at a limit"],
)
def test_it_does_not_learn(commands, inputs):
    loop, loads = tuner(model=WRONG, damping=0.5), wandering(400)[0]
    before = estimates(loop)
    under(loop, loads, *commands, **inputs)
    assert estimates(loop) == before
    under(
        loop,
        loads + loads[-1],
        {"L.adapt": True, "L.mode": "auto", "L.excitation": None, "L.sp": 50, "L.limits": [0, 100]},
    )
    assert estimates(loop) != before


@pytest.mark.parametrize("quality", [UNCERTAIN, BAD])
def test_no_sample_that_is_not_good_is_ever_learnt_from(quality):
    loop, loads = tuner(model=WRONG, damping=0.5), wandering(450)[0]
    under(loop, loads[:400])
    assert loop["L.learning"]
    before = estimates(loop)
    loop.run(1, PV=(53.0, quality))
    under(loop, loads[400:404])  # it would be the target of one lesson, then a regressor for two more
    assert estimates(loop) == before
    under(loop, loads[404:])
    assert estimates(loop) != before


def test_it_runs_under_pi_while_it_learns():
    start = {"pi": {"kp": 0.2, "ti": "6s"}, "b0": 0.4, "delay": "2s", "learn_for": "400s"}
    peer = loop_keys("pid", action="reverse", kp=0.2, ti="6s", integral="trapezoidal")
    loop, plain, loads = tuner(**start), ClosedLoop({"L": peer}, process=Process(2, 5, 2)), wandering(430)[0]
    ours, theirs = under(loop, loads), under(plain, loads)
    assert ours[:400] == pytest.approx(theirs[:400], abs=1e-9)
    assert ours[410:] != pytest.approx(theirs[410:], abs=0.01)
    assert len(loop.said("now controls by its estimates")) == 1


def test_it_stays_under_pi_while_there_is_nothing_to_learn_from():
    loop = tuner(pi={"kp": 0.2, "ti": "6s"}, b0=0.4, learn_for="20s")
    loop.run(200)
    assert not loop.said("now controls by its estimates")


def test_a_pi_weighting_on_a_true_forecast_is_that_pi_with_the_dead_time_taken_out():
    """McDougall's form: du = q0 e[k] + q1 e[k-1], on the error that is forecast for three samples on."""
    pv, out = tuner(model=TRUE, weighting={"kp": 0.8, "ti": "4s"}).run(60, {"L.sp": 55})
    foreseen = np.r_[0, 55 - pv[3:]]
    assert np.diff(np.r_[40, out])[:-3] == pytest.approx(
        0.8 * (1.125 * foreseen[1:] - 0.875 * foreseen[:-1]), abs=1e-6
    )


def test_it_learns_feedforward_from_a_measured_load():
    def variance(**keys):
        loop, path, errors = tuner(0, model=TRUE | {"delay": None}, **keys), Process(1.5, 5, 0), []
        for measured, unmeasured in zip(5 * wandering(3000, seed=3)[0], wandering(3000)[0] / 4, strict=True):
            errors.append(loop.run(1, AUX=measured)[0][0] - 50)
            loop.load = unmeasured + path.step(40 + measured / 3) - 50
        return np.mean(np.square(errors[1500:])) / 0.05**2

    assert variance(inputs=[{"signal": "AUX"}]) == pytest.approx(1, rel=0.1)
    assert variance() > 4


def test_two_of_them_that_read_each_others_outputs_learn_to_decouple():
    def upset(coupled):
        def loop(me, other):
            keys = {
                "type": "self-tuning",
                "pv": f"y{me}",
                "out": f"u{me}",
                "sp": 0,
                "mode": "auto",
                "range": [-20, 20],
            }
            return keys | {
                "model": {"gain": 2, "lags": ["5s"]},
                "damping": 0.05,
                "inputs": [{"signal": f"previous(u{other})"}] * coupled,
            }

        own, cross = {"gain": 2, "lags": ["5s"]}, {"gain": 1.2, "lags": ["5s"], "delay": "1s"}
        ports = {"in1": "u1", "in2": "u2", "out1": "y1", "out2": "y2"}
        events = ", ".join(f"{{at: {20 * n}s, set: {{L1.sp: {n % 2}}}}}" for n in range(1, 40))
        plant = plant_of(
            f"blocks: {flow({'L1': loop(1, 2), 'L2': loop(2, 1)})}",
            f"models: {{m: {flow({'type': 'transfer-matrix', 'model': [[own, cross], [cross, own]], 'ports': ports})}}}",
            f"scenarios: {{s: {{duration: 800s, events: [{events}]}}}}",
        )
        return np.abs(record(plant, "s", "y2")[1][-40:]).max()

    assert upset(coupled=True) < upset(coupled=False) / 3


def test_it_falls_back_with_an_alarm_calms_the_loop_and_learns_again_after_a_reset():
    loop = tuner(2, "alarms: {lost: {when: L.fallback}}", model=TRUE, damping=0.5, excitation=50)
    loop.run(100)
    assert loop.scan(Reset("L")) == ["L has not fallen back"]
    loop.process = Process(12, 5, 4)
    loop.run(1, {"L.sp": 51})
    assert loop.run(1500)[0][-50:] == pytest.approx(51, abs=0.5)
    assert loop["lost.active"]
    assert [event.level for event in loop.said("keeps swinging")][:1] == ["error"]
    frozen = estimates(loop)
    under(loop, wandering(100)[0], {"L.excitation": None})
    assert estimates(loop) == frozen
    under(loop, wandering(40)[0], Reset("L"))
    assert estimates(loop) != frozen


def test_it_falls_back_to_estimates_that_it_has_proved_not_to_its_start():
    loop = tuner(model=WRONG, damping=0.2)
    start, loads = estimates(loop), wandering(1500)[0] / 3
    under(loop, loads)
    learnt = estimates(loop)
    for pv in np.tile(np.repeat([58.0, 42.0], 6), 3):  # a sensor that swings whatever the output does
        loop.run(1, PV=pv)
    assert loop.said("back at its last good estimates")
    assert estimates(loop) == pytest.approx(learnt, abs=0.1)
    assert estimates(loop) != pytest.approx(start, abs=0.1)


@pytest.mark.parametrize("adapt", [True, False])
def test_a_periodic_load_cannot_take_its_gain_away_and_a_reset_restores_it(adapt):
    loop, load = slow(damping=1, adapt=adapt), 8 * np.sin(np.arange(1000) * np.pi / 10)
    start = estimates(loop)
    under(loop, load)
    reports = len(loop.said("keeps swinging"))
    under(loop, load)
    assert 0 < reports == len(loop.said("keeps swinging"))
    assert loop["L.a0"] >= start[0] / 16
    loop.run(1, Reset("L"))
    assert estimates(loop) == pytest.approx(start, abs=0.05)


def test_halvings_that_do_not_help_are_undone():
    """The least gain would leave the load's own 16 from peak to peak, which is little better."""
    loop = slow(adapt=False)
    errors = under(loop, 8 * np.sin(np.arange(1000) * np.pi / 10))
    assert loop.said("at 6% of its gain")
    assert (loop["L.fallback"], loop["L.a0"]) == (True, pytest.approx(1))
    assert np.ptp(errors[-100:]) == pytest.approx(16 * 2 * np.sin(4 * np.pi / 20), rel=0.02)  # 1 - B⁴


def test_it_calms_an_output_that_bangs_between_its_limits_while_the_error_is_small():
    loop = slow(100, 1)
    pv, out = loop.run(2000, {"L.sp": 52})
    assert loop.said("keeps banging")
    assert np.ptp(out[-300:]) < 1
    assert pv[-1] == pytest.approx(52, abs=0.01)


def test_steps_of_set_point_that_drive_it_to_its_limits_are_not_banging():
    loop = slow(100)
    for step in range(12):
        assert loop.run(60, {"L.sp": 52 - step % 2 * 4})[1][0] in (0, 100)
    assert not loop["L.fallback"]


def test_the_stability_test_agrees_with_the_roots():
    rows = np.random.default_rng(6).normal(0, 0.4, (300, 6))
    expected = [bool(np.all(abs(np.roots([1, *row])) < 1)) for row in rows]
    assert [is_stable([1, *row]) for row in rows] == expected
    assert 50 < sum(expected) < 250


def test_the_estimator_is_weighted_least_squares():
    chance = np.random.default_rng(4)
    rows, estimator = chance.normal(size=(200, 4)), Estimator([0.0] * 4, 100)
    targets = rows @ [1, -2, 0.5, 3] + chance.normal(0, 0.1, 200)
    for row, target in zip(rows, targets, strict=True):
        estimator.update(list(row), target, 1.0, 1e4)  # so small a sample has the fixed weight 1e-8
    normal = rows.T @ rows * 1e-8 + np.eye(4) / 100
    assert estimator.estimates == pytest.approx(np.linalg.solve(normal, rows.T @ targets * 1e-8), rel=1e-5)
    assert estimator.trace() == pytest.approx(np.trace(np.linalg.inv(normal)), rel=1e-9)


def test_the_covariance_stays_bounded_where_only_one_direction_is_excited():
    estimator = Estimator([0.0] * 3, 1)
    for _ in range(5000):
        estimator.update([1.0, 1.0, 0.0], 4.0, 0.8, 0.0)
    assert 1 < estimator.trace() <= 3
    assert sum(estimator.estimates) == pytest.approx(4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "nothing to start from"),
        ({"pi": {"kp": 1, "ti": "9s"}}, "b0 is missing"),
        ({"model": TRUE, "b0": -1}, "its sign differs"),
        ({"model": TRUE | {"delay": "100s"}}, "run it on a slower task"),
        ({"model": TRUE | {"delay": "2.9s"}}, "raise damping to"),
        ({"estimates": {"a": [1, -2]}, "b0": 1}, "their sum must be positive"),
        ({"estimates": {"a": [1], "b": [-2]}, "b0": 1}, "the wrong way"),
        ({"model": TRUE, "damping": 1, "weighting": {"kp": 1, "ti": "9s"}}, "takes the place of damping"),
    ],
)
def test_a_start_that_cannot_work_is_refused(keys, words):
    assert words in refusal({"L": loop_keys("self-tuning", **keys)})


def test_check_warns_when_it_could_not_tell_a_swing():
    keys = loop_keys("self-tuning", pi={"kp": 1, "ti": "9s"}, b0=1)
    (warning,) = Plant(text_of(RACK, f"blocks: {{L: {flow(keys)}}}")).warnings
    assert "give it a range, or swing" in warning.message
