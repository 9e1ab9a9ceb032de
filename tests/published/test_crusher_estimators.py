"""Hacker's (1993) estimates of the bin gain and the screen splits, by the worked example in docs/identify.md."""

import json
import re
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from loopwright.analysis.identify import identify
from loopwright.cli.app import app
from loopwright.plantfile.entries import Scenario
from support import ROOT, flow, plant_of, record

SOURCE = "Crusher plant (Hacker, 1993)"
EXAMPLE = (ROOT / "docs/identify.md").read_text(encoding="utf-8").partition("## Worked example")[2]
STOP, COMMANDS, SPLITS = re.findall(r"```\w+\n(.*?)```", EXAMPLE, re.DOTALL)


def test_the_bin_gain_from_two_slopes(compare):
    seconds = np.arange(0.0, 600, 10)
    level = 50 + np.where(seconds < 300, 248, -295) * (seconds - 300) / 3600
    fit = identify(seconds, {"feed": np.where(seconds < 300, 689, 194)}, level)
    assert (fit.effects[0].form, fit.drift * 3600) == ("integrating", pytest.approx(248, rel=1e-3))
    what = "Figure 3-3: bin gain from the slopes at 689 and 194 t/h, %/t"
    compare(what, 1.10, 3600 * fit.effects[0].gain, abs=0.005, basis="independent")


def from_means(recycle, to_bins, product, *names):
    means = {"RECYCLE": recycle, "TO_BINS": to_bins, "PRODUCT": product}
    models = {
        tag.lower(): {"type": "constant", "value": one, "ports": {"out": tag}} for tag, one in means.items()
    }
    plant = plant_of(SPLITS, f"models: {flow(models)}")
    return [column[-1] for column in record(plant, Scenario("s", 1), *(f"{name}.out" for name in names))[1:]]


def test_the_splits_from_weekly_totals(compare):
    weeks = [(15614, 65250, 36073), (18167, 71763, 36188), (17124, 71201, 36022)]
    ours = [from_means(*week, "secondary", "tertiary") for week in weeks]
    what = "Table 3(ii): secondary and tertiary splits in weeks 11, 13 and 15"
    compare(what, [(-0.38, 0.76), (-0.48, 0.75), (-0.50, 0.76)], ours, abs=0.005, basis="independent")


def test_the_errors_of_those_splits(compare):
    to_bins = 320 * (1 - 0.22) / 0.68
    names = "undersize", "oversize", "secondary_error", "tertiary_error"
    under, over, secondary, tertiary = from_means(to_bins * (1 - 0.68), to_bins, 320, *names)
    what = "Errors of 148 and 98 t/h in the secondary undersize and oversize, %"
    compare(what, (210, 39), (14800 / under, 9800 / over), abs=0.5, basis="independent")
    compare("Equation 3.6: error of the secondary split", 0.50, secondary, abs=0.005, basis="independent")
    why = "The printed coefficients do not follow from the equation at the stated operating point."
    compare.differs("Equation 3.6: error of the tertiary split", 0.18, tertiary, abs=0.005, note=why)


def test_the_estimators_recover_the_models_own_values(compare, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stop.yaml").write_text(STOP)
    results = [CliRunner().invoke(app, [*shlex.split(line)[1:], "--json"]) for line in COMMANDS.splitlines()]
    assert [one.exit_code for one in results] == [0] * 4, [one.output for one in results]
    slope, under, over = (json.loads(one.stdout)["model"]["gain"] for one in results[1:])
    assert (under, over) == pytest.approx((256, 144), rel=1e-3)
    what = "After a stop at 20 mm: the secondary split, and the bin gain against the whole belt"
    compare(what, (0.640, 0.405), (under / (under + over), 3600 * slope), abs=0.001, basis="simulated")
