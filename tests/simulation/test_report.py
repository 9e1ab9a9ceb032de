"""`sim --report`, opened in a real browser."""

import json
import math

import numpy as np
import pytest

from loopwright.core.traces import MOST_BUCKETS, Spread, Trend, histograms
from support import ROOT

HEATER = (ROOT / "config/heater.yaml").read_text(encoding="utf-8")
HOSTILE = "</script><script>document.title='run'</script><img src=x onerror=alert(1)>"


def in_chunks(size, *columns):
    return zip(*(np.array_split(column, size) for column in columns), strict=True)


def test_a_long_trend_is_bounded_and_keeps_a_peak_and_a_gap_of_one_sample():
    times = np.arange(300_000.0)
    values = np.sin(times / 7)
    values[[123_456, 123_460, 200_001]] = 9, -8, np.nan
    trend = Trend(times[-1])
    for chunk in in_chunks(37, times, values):
        trend.add(*chunk)
    x, y = trend.points()
    assert len(x) <= 4 * (MOST_BUCKETS + 1)
    assert x == sorted(set(x))
    assert {(123_456, 9), (123_460, -8), (200_001, None)} <= set(zip(x, y, strict=True))


@pytest.mark.parametrize(("centre", "width"), [(0, 1), (-250, 1e-3), (1e9, 1e5)])
def test_histograms_agree_with_numpy(centre, width):
    random = np.random.default_rng(1)
    runs = [np.sort(random.normal(centre + shift * width, width, 5000)) for shift in (0, 3)]
    seconds, spreads = random.uniform(0, 2, 5000), [Spread(), Spread()]
    for spread, values in zip(spreads, runs, strict=True):
        for chunk in in_chunks(500, values, seconds):
            spread.add(*chunk)
    edges, shares = histograms(spreads)
    assert 10 < len(edges) <= 41
    for ours, values in zip(shares, runs, strict=True):
        assert ours == pytest.approx(
            100 * np.histogram(values, edges, weights=seconds)[0] / seconds.sum(), rel=1e-3
        )


def cells(page, table):
    heads, *rows = (row.locator("th, td").all_inner_texts() for row in page.locator(f"#{table} tr").all())
    return [dict(zip(heads, row, strict=True)) for row in rows]


def test_the_page_sets_runs_side_by_side_and_loads_nothing(processes, page):
    (processes.folder / "hot.yaml").write_text(HEATER.replace("kp: 2", "kp: 5"), encoding="utf-8")
    done = processes.run(
        "sim", "heater", "--compare", "hot.yaml", "--report", "out.html", "--json", "--csv", "o.csv"
    )
    page.goto((processes.folder / "out.html").as_uri())
    assert [address.rpartition("/")[2] for address in page.asked] == ["out.html"]

    figures = cells(page, "figures")
    assert [(row["scenario"], row["file"]) for row in figures] == [
        (scenario, file) for scenario in ("step", "overheat") for file in ("heater", "hot.yaml")
    ]
    iae = json.loads(done.out)["scenarios"]["step"]["figures"]["TIC1"]["iae"]
    assert float(figures[0]["IAE"]) == pytest.approx(iae, rel=1e-3)
    assert float(figures[1]["overshoot %"]) > 2 * float(figures[0]["overshoot %"])

    rows = np.genfromtxt(processes.folder / "o-overheat.csv", delimiter=",", names=True)
    tripped = rows["time"][rows["overheattripped"] == 1]
    trip = cells(page, "trips")[0]
    assert (trip["trips"], trip["first at"], trip["tripped for"]) == (
        "1",
        f"{tripped[0]:g}s",
        f"{len(tripped) / 10:g}s",
    )

    panel = page.locator(".topic").first.locator("figure").nth(1)
    assert panel.locator("canvas").count() == 3
    plot = panel.locator(".u-over").first
    plot.hover(position={"x": plot.bounding_box()["width"] * 0.4, "y": 20})
    time, shown = map(float, panel.locator(".u-legend").first.locator(".u-value").all_inner_texts()[:2])
    assert time == pytest.approx(4, abs=0.1)
    assert shown == pytest.approx(np.interp(60 * time, rows["time"], rows["TT1"]), abs=0.1)


def test_users_text_stays_text_and_a_failure_is_shown(processes, page):
    measure = {HOSTILE: {"of": "m.out", "expect": {"max": [5, 6]}}, "never": {"of": "1 / 0"}}
    scenario = {"description": HOSTILE, "duration": "5s", "measure": measure}
    file = processes.file(
        f"description: {json.dumps(HOSTILE)}",
        f"models: {{m: {{type: constant, value: {math.pi}}}}}",
        f"scenarios: {{s: {json.dumps(scenario)}}}",
    )
    assert processes.run("sim", file, "--report", "out.html").returncode == 1
    page.goto((processes.folder / "out.html").as_uri())
    assert (page.title(), page.locator("img").count()) == ("test: simulation report", 0)
    assert page.locator("h3").all_inner_texts() == [HOSTILE, "never"]
    assert f"Failed: {HOSTILE}: max from 5 to 6 (3.14159)" in page.locator("#runs").inner_text()
    assert page.locator("canvas").count() == 4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("--compare feeder", "add --report"), ("--scenario overheat --compare feeder --report o.html", "a scenario called overheat")],
)  # fmt: skip
def test_a_comparison_that_cannot_be_made(processes, arguments, words):
    done = processes.run("sim", "heater", *arguments.split())
    assert (done.returncode, words in done.log()) == (2, True)
