"""What the crusher examples do over more time than their own scenarios take, and over real Modbus."""

import json

import numpy as np
import pytest

from crusher import example, varying_feed
from crushers import at, mean_product, run, starts, strategy


def full_plant(duration, *events):
    return run(example("crusher-plant", ideal=True), duration, list(events), "40s")


def press(time, button):
    return {"at": time, "set": {button: True}}


@pytest.mark.parametrize(("feed_back", "tertiaries_back"), [("5min", "40min"), ("40min", "5min")])
def test_the_secondaries_wait_for_both_causes_whichever_ends_first(feed_back, tertiaries_back):
    events = [at("0s", headfeed=0), press("0s", "tertiaries.stop"), at(feed_back, headfeed=320), press(tertiaries_back, "tertiaries.start")]  # fmt: skip
    columns = strategy(1, "100min", *events, rest={"secondary_level": 21, "tertiary_level": 79})
    low, high = columns["secondary_low.tripped"] > 0, columns["tertiary_high.tripped"] > 0
    (restart,) = starts(columns["run_c"])
    assert (low & high).any()
    assert (low ^ high)[restart - 60 : restart - 1].all()
    assert not columns["run_c"][low | high].any()
    assert columns["level_c"][restart] > 40
    assert columns["level_e"][restart] < 60


def test_a_crusher_stopped_by_hand_is_not_restarted_by_the_supervisor():
    columns = strategy(2, "2h", press("50min", "tertiaries.stop"))
    tripped, late = columns["tertiary_low.tripped"], columns["hours"] > 50 / 60
    assert (tripped[late][0], tripped[-1]) == (1, 0)
    assert not columns["run_e"][late].any()
    assert columns["spill_total"][-1] == 0


def test_the_followers_bring_their_bins_level_with_the_leaders():
    end = {name: column[-1] for name, column in full_plant("4h", at("0s", share_c=0.6, share_e=0.35)).items()}
    assert [end[f"level_{one}"] for one in "cdef"] == pytest.approx([50] * 4, abs=0.05)
    # Each crusher then takes its bin's share: 16 mm and one more for every 50 t/h.
    assert (end["gap_c"], end["gap_d"]) == pytest.approx((16 + 192 / 50, 16 + 128 / 50), abs=0.01)
    assert end["gate_e"] / end["gate_f"] == pytest.approx(35 / 65, abs=0.005)


@pytest.mark.parametrize(("out", "other"), ["cd", "dc", "ef", "fe"])
def test_control_survives_a_crusher_going_out_and_coming_back(out, other):
    events = at("0s", headfeed=220), press("0s", f"crusher_{out}.stop"), press("5h", f"crusher_{out}.start")
    columns = full_plant("10h", *events)
    before = np.searchsorted(columns["hours"], 4.99)
    assert columns[f"level_{out}"][before] == 100
    assert columns[f"level_{other}"][before] == pytest.approx(50, abs=1)
    assert columns["run_headfeed"][:before].all()
    assert [columns[f"level_{one}"][-1] for one in "cdef"] == pytest.approx([50] * 4, abs=1)
    assert min(columns[f"level_{one}"].min() for one in "cdef") > 5
    assert columns["spill_total"][-1] == 0


def test_the_crossover_goes_to_strategy_3_and_back_with_no_bump():
    columns = strategy(4, "9h", at("2h", headfeed=480), at("6h", headfeed=250), period="20s")
    active = columns["active.out"]
    up, down = np.flatnonzero(np.diff(active)) + 1
    assert list(active[[0, up, down]]) == [1, 3, 1]
    assert columns["throughput.out"][[up, down]] == pytest.approx([400, 380], abs=1)
    for row in (up, down):
        assert columns["capped.out"][row] == pytest.approx(columns["capped.out"][row - 1], abs=0.02)


def test_a_dead_scale_freezes_the_crossover_and_stops_nothing():
    events = (
        at("0s", headfeed=480),
        {"at": "1h", "fault": {"product": {"broken": True}}},
        at("1h", headfeed=300),
    )
    columns = strategy(4, "4h", *events, period="30s")
    assert (columns["active.out"][columns["hours"] >= 1] == 3).all()
    assert mean_product(columns, 2 * 120) == pytest.approx(300, rel=0.1)


def test_the_crossover_escapes_the_overload_in_which_strategy_1_makes_too_little_to_cross():
    columns = strategy(4, "12h", *varying_feed(12, 600), period="1min")
    assert columns["throughput.out"][starts(columns["heavy.out"])[0]] != pytest.approx(400, abs=5)
    assert mean_product(columns, 6 * 60) > 440


def test_it_runs_through_every_driver_over_modbus(processes):
    document = example("crusher-plant", ideal=False)
    for device in document["devices"].values():  # so that a busy machine is no fault
        device |= {"timeout": "1h", "stale_after": "1d"}
    reached = ("level_c > 50.2", "level_d > 50.2", "level_e > 49", "level_f > 49", "plant.gap_c > 19.21", "plant.gap_d > 19.21",
               "product > 0", "tertiary_feed > 0", "recycle > 0", "product_scale.total > 1", "plant.run_c", "plant.gate_f > 0.1")  # fmt: skip
    events = [at("0s", headfeed=600)]
    document["scenarios"] = {"s": {"duration": "3min", "events": events, "expect": [{"eventually": one} for one in reached]}}  # fmt: skip
    (processes.folder / "plant.yaml").write_text(json.dumps(document))
    done = processes.run("hil", "plant.yaml", "--scenario", "s", "--speed", 60)
    assert done.returncode == 0, done.out + done.log()
