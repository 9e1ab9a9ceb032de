"""What a failure does to the outputs in virtual time, it does with real processes too. Run `make honesty`.

To add a case, save it with `stress --save`, put it in tests/stress/found, and name it in FOUND. It cannot
have a `disk` event or a tag that no device carries, or depend on less than a quarter of a scan. Nor can it
depend on which scan takes up a reload: a real one can take seconds on a busy PC.
"""

import copy
from pathlib import Path

import pytest

from loopwright.plantfile import load
from loopwright.plantfile.editing import plant_of
from real_world.real_run import RealRun
from real_world.traces import Traces, differences, tolerance
from real_world.virtual_run import SCENARIO, VirtualRun
from support import ROOT
from support import plant_of as plant_from_text
from virtual_runs import PUMP_AND_VALVE

FOUND = [
    "drive-restarts-when-its-trip-is-reset.yaml",
    "ended-force-is-written-when-power-returns.yaml",
    "fail-safe-output-is-driven-back-after-a-crash.yaml",
    "late-read-back-undoes-a-stop.yaml",
    "motor-behind-a-calc-restarts-after-a-stop.yaml",
    "motor-refuses-a-start-after-a-power-cycle.yaml",
    "motor-restarts-after-a-short-power-cycle.yaml",
    "output-stays-on-after-a-stop-in-an-outage.yaml",
    "reset-of-a-trip-undoes-a-fail-safe.yaml",
    "total-loses-a-scan-in-an-unrelated-reload.yaml",
]
BY_HAND = Path(__file__).with_name("plants")
FILES = [*(ROOT / "tests/stress/found" / name for name in FOUND), *sorted(BY_HAND.glob("*.yaml"))]


def rewritten(plant, change):
    document = copy.deepcopy(plant.document)
    change(document["scenarios"][SCENARIO])
    return plant_of(document, plant)


def playable(plant):
    """It runs on, so that a change at its very end can be seen on both sides.

    No real command can come before the first scan. If an event does, all come a scan of the slowest task
    later. Only the values that the plant is given at 0s stay there.
    """
    scenario, in_plant = plant.scenarios[SCENARIO], plant.layout.in_plant
    first, later = [], []
    for index, event in scenario.events.items():
        keys = dict(plant.document["scenarios"][SCENARIO]["events"][index])
        if event.at == 0:
            given = {name: one for name, one in event.set.items() if in_plant(name)}
            first.append({"set": given, "fault": keys.pop("fault", {})})
            keys["set"] = {name: one for name, one in event.set.items() if name not in given}
        if any(one for key, one in keys.items() if key not in ("at", "refused")):
            later.append((event.at, keys))
    is_early = any(at < plant.fastest_period / 2 for at, _ in later)
    shift = max(task.period for task in plant.tasks.values()) * is_early
    events = [{"at": "0s"} | keys for keys in first if any(keys.values())]
    events += [keys | {"at": f"{at + shift:.6f}s"} for at, keys in later]
    end = scenario.duration + shift
    duration = f"{end + 2 * tolerance(plant):.6f}s"
    return rewritten(plant, lambda keys: keys.update(events=events, duration=duration)), end


def compare(virtual, real_side, end, processes):
    """`real_side` is the run whose events the real processes get."""
    late = tolerance(virtual.plant)
    real = RealRun(real_side, processes).play(end + 2 * late)
    for tag, trace in virtual.traces.items():
        for name, changes in (("virtual", trace), ("real", real[tag])):
            print(f"{tag}, {name}:", ", ".join(f"{value:.4g} at {time:.2f}" for time, value in changes[:40]))
    return differences(virtual.plant, real, virtual.traces, end + late)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_the_outputs_do_the_same_with_real_processes(file, processes):
    plant, end = playable(saved := load(file))
    virtual = VirtualRun(plant)
    assert virtual.broken >= VirtualRun(saved).broken, "it no longer fails when it starts a scan later"
    assert any(len(trace) > 1 for trace in virtual.traces.values()), "no output moves"
    assert compare(virtual, virtual, end, processes) == []


@pytest.mark.slow
def test_the_comparison_fails_if_the_real_run_lacks_an_event(processes):
    plant, end = playable(load(BY_HAND / "stop-in-an-outage.yaml"))
    no_outage = rewritten(plant, lambda keys: keys["events"].pop(1))
    found = compare(VirtualRun(plant), VirtualRun(no_outage), end, processes)
    assert [one for one in found if one.startswith("PUMP is 0 at") and one.endswith("only in the real run")]


@pytest.mark.parametrize(
    ("tag", "real", "agrees"),
    [
        ("PUMP", [(0, False), (6.4, True), (9, False)], True),
        ("PUMP", [(0, False), (6.6, True), (9, False)], False),
        ("PUMP", [(0, False), (5, True)], False),
        ("PUMP", [(0, False), (5, True), (5.1, False), (5.2, True), (9, False)], False),
        ("V", [(0, 0.0), (4, 41.9), (10, 0.0)], True),
        ("V", [(0, 0.0), (5, 42.1), (9, 0.0)], False),
        ("V", [(0, 0.0), (5, 40.0)], False),
        ("V", [(0, 0.0), (5, 40.0), (6, 0.0)], False),
        ("V", [(0, 0.0), (5, 20.0), (5.01, 40.0), (9, 0.0)], False),
    ],
)
def test_runs_agree_only_within_the_tolerances(tag, real, agrees):
    """They are 1.5 s, and 2 % of the valve's range."""
    virtual = Traces()
    virtual.update(PUMP=[(0, False), (5, True), (9, False)], V=[(0, 0.0), (5, 40.0), (9, 0.0)])
    found = differences(plant_from_text(PUMP_AND_VALVE), dict(virtual) | {tag: real}, virtual, 20)
    assert (found == []) == agrees
