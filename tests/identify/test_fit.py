"""Fits of records that another library has simulated, and of measured ones."""

import json

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

from loopwright.analysis.identify import Unfit, identify
from loopwright.cli.app import app
from support import ROOT

DATA = ROOT.parent / "shared/data"
TIMES = np.arange(500.0)
STEP = 1.0 * (TIMES >= 50)
measured = pytest.mark.skipif(not DATA.is_dir(), reason="the measured records are not beside the checkout")


def answer(top, bottom, delay, moves=STEP):
    """By scipy, at a tenth of the rows' spacing."""
    fine = np.concatenate([np.zeros(round(10 * delay)), np.repeat(moves, 10)])[: 10 * len(moves)]
    b, a, _ = signal.cont2discrete((top, bottom), 0.1)
    return signal.lfilter(b[0], a, fine)[::10]


def noisy(values, share=0.02, seed=0):
    return values + share * np.ptp(values) * np.random.default_rng(seed).normal(size=len(values))


def switching(seed, hold=10):
    return np.repeat(np.append(0, np.random.default_rng(seed).choice([-1.0, 1.0], 500 // hold - 1)), hold)


def flat(model):
    pairs = [value for pair in model.get("resonances", []) for value in pair.values()]
    return [model["gain"], *model["lags"], *pairs, *model.get("leads", []), model["delay"]]


@pytest.mark.parametrize("moves", [STEP, switching(1)], ids=["step", "switching"])
@pytest.mark.parametrize(
    ("form", "top", "bottom", "expected"),
    [
        ("fopdt", [-2], [40, 1], [-2, 40]),
        ("sopdt", [3], [400, 50, 1], [3, 40, 10]),
        ("integrating", [0.01], [1, 0], [0.01]),
        ("integrating-lag", [0.01], [30, 1, 0], [0.01, 30]),
        ("oscillating", [1], [225, 9, 1], [1, 15, 0.3]),
        ("lead", [-25, 1], [400, 50, 1], [1, 40, 10, -25]),
        ("lead", [90, 1], [400, 50, 1], [1, 40, 10, 90]),
    ],
)
def test_each_form_is_chosen_and_recovered(moves, form, top, bottom, expected):
    fit = identify(TIMES, {"u": moves + 20}, 7 + answer(top, bottom, 12.3, moves))
    assert (fit.effects[0].form, fit.warnings) == (form, [])
    assert [*flat(fit.effects[0].model()), fit.rest] == pytest.approx([*expected, 12.3, 7], rel=2e-3)


def test_uneven_times_and_bad_cells():
    times = np.sort(np.random.default_rng(0).uniform(0, 300, 300))
    moves, output = 1.0 * (times >= times[30]), 5 * (1 - np.exp(-np.maximum(times - times[30] - 7.7, 0) / 25))
    moves[[0, 100]] = output[[5, 60, 61]] = np.nan
    assert flat(identify(times, {"u": moves}, output).effects[0].model()) == pytest.approx(
        [5, 25, 7.7], rel=1e-3
    )


def test_a_long_delay_is_found_behind_quick_switching():
    moves = switching(2, hold=1)
    fit = identify(TIMES, {"u": moves}, noisy(answer([1], [2, 1], 137.4, moves)))
    assert flat(fit.effects[0].model()) == pytest.approx([1, 2, 137.4], abs=0.15)


def test_a_pure_delay_is_known_only_to_a_row():
    fit = identify(TIMES, {"u": STEP}, noisy(1.0 * (TIMES > 130.5)))
    (effect,) = fit.effects
    assert effect.dynamics.delay + effect.dynamics.lag == pytest.approx(80.5, abs=1)
    assert (effect.uncertainty["delay"], "sample faster" in fit.warnings[0]) == (1, True)


def test_each_of_several_inputs_gets_its_own_form():
    first, second = switching(3, 25), switching(4, 20)
    output = answer([2], [30, 1], 4.5, first) + answer([-0.02], [1, 0], 20, second)
    fit = identify(TIMES, {"a": first, "b": second}, noisy(output, 0.002))
    assert [one.form for one in fit.effects] == ["fopdt", "integrating"]
    assert [x for one in fit.effects for x in flat(one.model())] == pytest.approx(
        [2, 30, 4.5, -0.02, 20], rel=0.02
    )


def test_a_long_record_is_thinned():
    times = np.arange(100_000.0)
    moves = np.sin(times / 900) + np.sin(times / 2500)
    output = signal.lfilter([0] * 301 + [2 * (1 - np.exp(-1 / 800))], [1, -np.exp(-1 / 800)], moves)
    fit = identify(times, {"u": moves}, output, "fopdt")
    assert flat(fit.effects[0].model()) == pytest.approx([2, 800, 300], rel=0.005)
    assert "one row in 5" in fit.warnings[0]


@pytest.mark.parametrize(("memory", "fewest"), [(0, 0.9), (0.8, 0.85)])
def test_the_intervals_hold_the_truth_about_as_often_as_they_say(memory, fewest):
    clean, scores = answer([2], [40, 1], 12.3), []
    for seed in range(60):
        noise = signal.lfilter([0.04], [1, -memory], np.random.default_rng(seed).normal(size=500))
        (one,) = identify(TIMES, {"u": STEP}, clean + noise, "fopdt").effects
        errors = np.subtract(flat(one.model()), [2, 40, 12.3])
        scores.append(abs(errors) / [one.uncertainty[key] for key in ("gain", "lag", "delay")])
    assert np.mean(np.less(scores, 1)) >= fewest
    assert np.mean(np.less(scores, 0.25)) < 0.55  # 0.38 for a normal error


def test_the_reaction_curve_of_a_noisy_step():
    fit = identify(TIMES, {"u": -2 * STEP}, noisy(answer([3], [40, 1], 20)), "reaction-curve")
    assert flat(fit.effects[0].model()) == pytest.approx([-1.5, 40, 20], rel=0.08)


LAG = answer([2], [40, 1], 5)


@pytest.mark.parametrize(
    ("inputs", "output", "form", "why"),
    [
        ([0 * STEP], LAG, "auto", "never leaves 0"),
        ([STEP], 0 * LAG, "auto", "never changes"),
        ([1.0 * (TIMES > 497)], LAG, "auto", "only in the last rows"),
        ([STEP, 3 * STEP], LAG, "auto", "move together"),
        ([STEP], np.where(TIMES < 9, TIMES, np.nan), "auto", "fewer than 10"),
        ([STEP], LAG * 1e300, "auto", "no measurement"),
        ([switching(1)], LAG, "reaction-curve", "one step"),
        *(([STEP], np.random.default_rng(seed).normal(size=500), "auto", "chance") for seed in range(3)),
    ],
)
def test_what_supports_no_model_is_refused(inputs, output, form, why):
    with pytest.raises(Unfit, match=why):
        identify(TIMES, dict(zip("ab", inputs, strict=False)), output, form)


@pytest.mark.parametrize(
    ("moves", "output", "why"),
    [
        (STEP, answer([2], [400, 1], 5), "before the response to u settles"),
        (STEP, LAG + 0.3 * np.sin(TIMES / 9), "poor fit"),
        (STEP, LAG + answer([2], [40, 1], 0, 1 + 0 * STEP), "--rest-input"),
        (switching(5, 50), np.minimum(answer([2], [40, 1], 5, switching(5, 50)), 1), "as at a limit"),
    ],
)
def test_a_doubtful_model_is_warned_of(moves, output, why):
    assert why in " ".join(identify(TIMES, {"u": moves}, np.round(output, 3)).warnings)


def test_a_closed_loop_is_told_from_the_same_input_in_an_open_one():
    noise, state, total, moves, output = np.random.default_rng(0).normal(0, 0.03, 500), 0.0, 0.0, [], []
    for row in range(500):
        output.append(state + noise[row])
        total += (error := STEP[row] - output[-1])
        moves.append(error + total / 20)
        state += (2 * moves[-1] - state) * (1 - np.exp(-1 / 20))
    assert "closed loop" in identify(TIMES, {"u": moves}, output).warnings[0]
    assert identify(TIMES, {"u": moves}, output - noise + noise[::-1]).warnings == []


def command(*arguments):
    return CliRunner().invoke(app, ["identify", *map(str, arguments)], catch_exceptions=False)


def fitted(file, options):
    result = command(DATA / file, *options.split(), "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@measured
@pytest.mark.parametrize(
    ("file", "columns", "reference", "warnings"),
    [
        ("heater_steps_kelvin_noheader.csv", "--input 2 --output 3", (0.3607, 138.1, 14.2, 0.381), 0),
        ("tclab_step_no_baseline.csv", "--input Q1 --output T1", (0.7715, 151.6, 15.7, 0.172), 1),
        ("tclab_step_duplicate_time.csv", "--input Q1 --output T1", (0.6867, 146.0, 19.3, 0.259), 0),
    ],
)
def test_the_measured_steps_match_a_separate_fit(file, columns, reference, warnings):
    """Records by APMonitor, Dowling and Kantor."""
    fit = fitted(file, f"{columns} --model fopdt")
    assert [*flat(fit["model"]), fit["rmse"]] == pytest.approx(reference, rel=0.005)
    assert len(fit["warnings"]) == warnings


@measured
def test_the_automatic_choice_is_kantors_own_fit():
    fit = fitted("tclab_step_duplicate_time.csv", "--input Q1 --output T1")
    assert [*flat(fit["model"]), fit["rest_output"]] == pytest.approx(
        [0.6954, 141.4, 19.7, 0, 20.91], rel=1e-3, abs=0.001
    )


@measured
def test_two_heaters_each_warm_their_own_sensor_most():
    both = "--input 2 --input 3 --output"
    assert "--rest-input" in str(fitted("tclab_two_heaters.txt", f"{both} 4 --model integrating")["warnings"])
    for own, output in enumerate((4, 5)):
        fit = fitted("tclab_two_heaters.txt", f"{both} {output} --rest-input 0 --rest-input 0 --model sopdt")
        gains = [one["model"]["gain"] for one in fit["inputs"]]
        assert (gains[own] > abs(gains[1 - own]), fit["rmse"] < 0.2) == (True, True)


@measured
def test_the_overflowing_tanks_and_the_sticky_loop_are_warned_of():
    """Records by Schoukens and others (2016), and by Xue and others (2025)."""
    tanks = fitted("cascaded_tanks.csv", "--input uEst --output yEst --period 4s")
    assert tanks["model"]["gain"] > 0
    assert [("poor fit" in one, "stays at 10" in one) for one in tanks["warnings"][:2]] == [
        (True, False),
        (False, True),
    ]
    assert "closed loop" in fitted("plant_flow_loop_stiction.txt", "--input 2 --output 3")["warnings"][0]


@pytest.fixture
def record(tmp_path):
    """A step, and later a disturbance."""
    output = LAG + 5 * (TIMES > 400)
    np.savetxt(
        tmp_path / "t.csv", np.transpose([TIMES, STEP, output]), delimiter=",", header="n,u,<b>y", comments=""
    )
    return tmp_path / "t.csv", "--input", "u", "--output", 3


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("", 2, "t.csv:1: no column is clearly the time; name it, or give a period (--time, or --period"),
        ("--time n --period 1s", 2, "--period stands in place"),
        ("--time n --input 2", 2, "given twice"),
        ("--time n --input v", 2, "there is no column v"),
        ("--time n --rest-input nan", 2, "each a number"),
        ("--time n --from 1h", 2, "give an earlier --from"),
        ("--time n --to 40s", 1, "no model"),
        ("--time n --from 20s --to 400s", 0, "lag        40 s"),
        ("--time n --time-unit 1min --to 400min", 0, "dead time  300 s"),
    ],
)
def test_the_options(record, options, status, words):
    result = command(*record, *options.split())
    assert (result.exit_code, words in result.output) == (status, True), result.output


def test_the_page_draws_the_data_and_keeps_names_as_text(record, page):
    assert command(*record, "--time", "n", "--report", record[0]).exit_code == 2
    out = record[0].with_name("fit.html")
    assert command(*record, "--time", "n", "--report", out).exit_code == 0
    page.goto(out.as_uri())
    assert page.locator("canvas").count() == 4
    assert {"<b>y", "model", "u"} <= set(page.locator(".u-label").all_inner_texts())
    assert "poor fit" in page.inner_text("body")
    assert page.asked == [out.as_uri()]
