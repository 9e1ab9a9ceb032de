"""Each instrument's driver, conditioning and emulator together, in virtual time."""

import contextlib
import json
import math
import statistics

import pytest

from loopwright.core import Reading
from loopwright.engine import Simulation
from loopwright.engine.continuity.snapshot import restore, snapshot
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.simulation.scan_only import VirtualWorld
from support import BAD, GOOD, UNCERTAIN, flow, plant_of


class Run:
    """`events` maps a time in seconds to an event; a plain mapping of names is a `set`."""

    def __init__(self, kind, keys, events, duration, *parts, seed=0, period="1s"):
        listed = [
            {"at": f"{at}s"} | (one if {"fault", "reset", "refused"} & set(one) else {"set": one})
            for at, one in events.items()
        ]
        device = flow({"type": kind, "link": "tcp://127.0.0.1:5020"} | keys)
        scenario = flow({"duration": f"{duration}s", "seed": seed, "events": listed})
        self.plant = plant_of(
            f"devices: {{d: {device}}}",
            *parts,
            f"scenarios: {{s: {scenario}}}",
            tasks=f"{{main: {{period: {period}}}}}",
        )
        simulation = Simulation(self.plant, "s")
        self.rows = [
            {name: (one.value, one.quality) for name, one in simulation.signals.items()} for _ in simulation
        ]
        verdict = simulation.finish()
        self.messages = [event.message for event in verdict.events]
        assert verdict.status == "passed", verdict.checks

    def __getitem__(self, name):
        """None where it is bad."""
        return [None if row[name][1] is BAD else row[name][0] for row in self.rows]

    def quality(self, name):
        return [row[name][1] for row in self.rows]

    def said(self, words):
        return sum(words in message for message in self.messages)


def fault(**faults):
    return {"fault": faults}


def adc(values, duration=None, events=None, seed=0, **tag):
    sets = {at: {"X": value} for at, value in enumerate(values)}
    return Run(
        "analog-in",
        {"inputs": {"X": {"channel": 1} | tag}},
        sets | (events or {}),
        duration or len(values) - 1,
        seed=seed,
    )


@pytest.mark.parametrize(
    ("tag", "value", "signal"),
    [
        ({"range": [0, 200]}, 50, 8),
        ({"range": [0, 200], "span": [20, 4]}, 50, 16),
        ({"range": [0, 200], "curve": "sqrt"}, 100, 8),
        ({"signal": "V", "range": [-50, 50]}, 25, 7.5),
        ({"signal": "counts", "span": [0, 4000], "range": [0, 1]}, 0.5, 2000),
        ({"table": [[4, 0], [12, 30], [20, 100]]}, 65, 16),
        ({"table": [[4, 100], [12, 30], [20, 0]]}, 65, 8),
    ],
)
def test_calibrations(tag, value, signal):
    run = adc([value, value], **tag)
    assert (run["X.signal"][-1], run["X"][-1]) == pytest.approx((signal, value))


def test_the_namur_limits():
    milliamps = [3.6, 3.601, 3.799, 3.8, 20.5, 20.501, 20.999, 21]
    assert adc(milliamps).quality("X") == [BAD, UNCERTAIN, UNCERTAIN, GOOD, GOOD, UNCERTAIN, UNCERTAIN, BAD]


def test_a_failure_can_be_given_time_and_is_never_used_meanwhile():
    run = adc([12, 2, 2, 2, 12], fail_after="2s")
    assert (run["X"], run.quality("X")[1]) == ([12, 12, 12, None, 12], UNCERTAIN)


def test_an_average_starts_afresh_after_a_fault():
    assert adc([6, 6, 6, 9, 12, 0, 18, 16], average=3)["X"] == [6, 6, 6, 7, 9, None, 18, 17]


@pytest.mark.parametrize("curve", ["linear", "sqrt"])
def test_a_tare_takes_the_present_reading_as_zero(curve):
    events = {
        1: fault(X={"offset": 20}),
        2: {"X.tare": True},
        20: fault(X={"broken": True}),
        21: {"set": {"X.tare": True}, "refused": True},
    }
    run = adc([0], 21, events, range=[0, 100], curve=curve, tare_readings=5)
    assert run["X"][6:8] == pytest.approx([20, 0], abs=1e-6)
    assert run["X.tare"][2:8] == [True] * 5 + [False]
    assert run["X.zero"][-1] == pytest.approx(3.2 if curve == "linear" else 0.64)


def test_injected_noise_is_seeded_and_has_its_deviation():
    runs = [adc([12], 500, {1: fault(X={"noise": 0.5})}, seed=seed)["X"][1:] for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]
    assert (statistics.fmean(runs[0]), statistics.stdev(runs[0])) == pytest.approx((12, 0.5), abs=0.07)


def test_injected_drift_freezing_spikes_and_mending():
    run = adc(
        [12], 6, {1: fault(X={"drift": "30/min"}), 3: fault(X={"frozen": True}), 4: {"X": 15}, 6: fault(X={})}
    )
    assert run["X"] == [12, 12, 12.5, 12, 12, 12, 15]
    spiky = adc([12], 1000, {1: fault(X={"spikes": {"size": 4, "every": "10s"}})})["X"]
    assert set(spiky) == {12, 16}
    assert spiky.count(16) == pytest.approx(100, abs=30)


@pytest.mark.parametrize("trouble", [{"silent": True}, {"exception": 6}, {"slow": "2s"}])
def test_a_device_fault_ages_its_tags_and_they_come_back(trouble):
    qualities = adc([12], 12, {2: fault(d=trouble), 9: fault(d={})}).quality("X")
    assert qualities == [GOOD] * 2 + [UNCERTAIN] * 3 + [BAD] * 4 + [GOOD] * 4


def test_a_slow_device_gives_its_readings_late():
    keys = {"timeout": "5s", "inputs": {"X": {"channel": 1}}}
    assert Run("analog-in", keys, {0: {"X": 5}, 1: fault(d={"slow": "900ms"}) | {"set": {"X": 6}}}, 4)[
        "X"
    ] == [5, 5, 5, 6, 6]


def test_an_instruments_state_is_in_the_snapshot():
    plant = adc([12, 12], average=3).plant
    first, second = Controller(plant), Controller(plant)
    first.start()

    def scan(controller, slot):
        controller.scan("main", slot, [Sample("d", [Reading(10.0 + slot, GOOD), Reading(0.0, GOOD)])])
        return controller.read("X")

    scan(first, 0)
    scan(first, 1)
    restore(second, json.loads(json.dumps(snapshot(first))))
    assert scan(second, 2) == scan(first, 2) == (11, GOOD)


PLANT = "models: {m: {type: transfer-function, gain: 1, rest: {in: %s, out: %s}, ports: {in: Y}}}"


def test_an_output_is_scaled_clamped_and_read_back_and_a_valve_can_stick():
    keys = {"outputs": {"Y": {"channel": 2, "range": [0, 100], "limits": [10, 90], "safe": 10}}}
    events = {1: {"v.value": 99}, 2: fault(Y={"stiction": 5}) | {"set": {"v.value": 86}}, 3: {"v.value": 84}}
    run = Run(
        "analog-out", keys, events, 4, "blocks: {v: {type: value, value: 50, out: Y}}", PLANT % (50, 50)
    )
    assert run["m.in"] == [50, 90, 90, 84, 84]
    assert (run["Y.readback"], set(run["Y.mismatch"])) == ([50, 50, 90, 86, 84], {False})


def test_a_watchdog_expires_in_an_outage_and_the_loop_takes_up_from_the_dropped_output():
    keys = {"watchdog": "4s", "outputs": {"Y": {"channel": 1, "range": [0, 100], "safe": 0}}}
    loop = "blocks: {L: {type: pid, pv: m.out, out: Y, action: reverse, kp: 1}}"
    run = Run(
        "analog-out", keys, {10: fault(d={"silent": True}), 20: fault(d={})}, 30, loop, PLANT % (50, 50)
    )
    assert run["m.in"][:13] == [50] * 13
    assert set(run["m.in"][14:]) == {0}
    assert (run["Y"][-1], run["L.actual_mode"][-1]) == (0, "manual")


def stepper(events, duration, *parts, axis=None, period="1s", **keys):
    axis = {"range": [0, 100], "steps_per_unit": 3, "speed": "1000/s", "safe": 0} | (axis or {})
    return Run(
        "stepper", keys | {"outputs": {"Y": axis}}, events, duration, *parts, PLANT % (50, 50), period=period
    )


def test_small_moves_become_whole_steps_with_no_accumulating_remainder():
    run = stepper({}, 300, "blocks: {c: {type: calc, expr: previous(c.out) + 0.1, initial: 50, out: Y}}")
    assert all(
        abs(real - asked) <= 1 / 6 + 1e-9 for real, asked in zip(run["m.in"][1:], run["c.out"], strict=False)
    )
    assert all(math.isclose(3 * real, round(3 * real)) for real in run["m.in"])


def test_speed_and_travel_limits():
    run = stepper(
        {}, 6, "blocks: {v: {type: value, value: 500, out: Y}}", axis={"speed": "10/s", "range": [0, 89.9]}
    )
    assert run["d.position"] == pytest.approx([50, 60, 70, 80, 89 + 2 / 3, 89 + 2 / 3, 89 + 2 / 3])
    assert run["d.busy"][1:5] == [True, True, True, False]


@pytest.mark.parametrize("steps_per_unit", [3, -3])
def test_backlash_is_taken_up_on_each_reversal(steps_per_unit):
    targets = [60, 59, 61, 40, 41]
    run = stepper(
        {2 * n: {"Y": target} for n, target in enumerate(targets)},
        9,
        axis={"backlash": 7, "steps_per_unit": steps_per_unit},
    )
    assert run["m.in"][1::2] == run["d.position"][1::2] == targets


def test_lost_steps_leave_the_shaft_short_of_the_count():
    run = stepper({1: fault(Y={"lost_steps": 0.1}) | {"set": {"Y": 80}}}, 3)
    assert (run["d.position"][-1], run["m.in"][-1]) == (80, 77)


def test_a_trip_turns_a_move_round_without_waiting_for_its_end():
    trip = "interlocks: {i: {when: d.position > 55, outputs: {Y: 20}}}"
    run = stepper({0: {"Y": 100}}, 12, trip, axis={"speed": "5/s"})
    assert (max(run["m.in"]), run["m.in"][-1]) == (60, 20)


def test_the_loop_does_not_wind_up_behind_a_slow_shaft():
    loop = "blocks: {L: {type: pid, pv: c.out, out: Y, sp: 1, mode: auto, action: reverse, kp: 5, ti: 2s}, c: {type: calc, expr: 0}}"
    run = stepper({}, 60, loop, axis={"speed": "0.1/s", "steps_per_unit": 100})
    assert run["d.position"][-1] == pytest.approx(56, abs=0.2)
    assert run["L.out"][-1] == pytest.approx(56 + 5 * 1.5, abs=0.5)


@pytest.mark.parametrize(
    ("trouble", "words"), [({"stalled": True}, "did not end within 4 s"), ({"alarm": 0x80}, "alarm 0x80")]
)
def test_a_stall_or_a_drive_fault_makes_the_output_bad_until_it_is_reset(trouble, words):
    events = {1: fault(Y=trouble) | {"set": {"Y": 60}}, 10: fault(Y={}), 15: {"reset": "d"}, 20: {"Y": 70}}
    run = stepper(events, 22, move_timeout="4s")
    assert (run["d.fault"][14], run["Y"][14], bool(run.said(words))) == (True, None, True)
    assert set(run["m.in"][:21]) == {50}  # the move that failed is not taken up again
    assert (run["d.fault"][-1], run["m.in"][-1]) == (False, 70)


def test_it_homes_only_when_asked_and_stays_where_that_ends():
    run = stepper(
        {3: {"d.home": True}, 5: {"set": {"d.zero": True}, "refused": True}}, 15, axis={"speed": "10/s"}
    )
    assert run["m.in"][:4] == [50] * 4
    assert (run["d.position"][6], run["d.homed"][6]) == (None, False)
    assert (run["m.in"][-1], run["Y"][-1], run["d.homed"][-1]) == (0, 0, True)


def test_a_trip_stops_homing():
    run = stepper(
        {1: {"d.home": True}},
        12,
        "interlocks: {i: {when: m.out < 35, outputs: {Y: 50}}}",
        axis={"speed": "10/s"},
    )
    assert min(run["m.in"]) >= 20
    assert run["d.homed"][-1] is False


def test_zeroing_renames_the_position_and_moves_nothing():
    run = stepper({2: {"d.zero": True}, 8: {"Y": 10}}, 10)
    assert (set(run["m.in"][:9]), run["d.position"][7], run["m.in"][-1]) == ({50}, 0, 60)


def test_a_disabled_drive_does_not_move():
    run = stepper(
        {2: {"set": {"Y": 60}, "refused": True}, 3: {"d.enable": True}, 8: {"Y": 60}}, 9, enable=False
    )
    assert (run["d.enabled"][2], run["d.enabled"][5], run["m.in"][7:]) == (False, True, [50, 50, 60])


def scale(events, duration, **keys):
    return Run(
        "weightometer",
        {"inputs": {"W": {"range": [0, 1000]}, "S": {"measures": "speed"}, "L": {"measures": "load"}}} | keys,
        events,
        duration,
    )


def test_zero_and_span_correct_the_rate_the_load_and_the_total():
    run = scale({0: {"W": 360}, 100: {"d.zero": 0, "d.span": 1}}, 101, zero=20, span=1.25)
    assert (run["W"][100], run["L"][100], run["d.total"][100]) == pytest.approx((360, 50, 10), abs=0.002)
    assert run["W"][101] == pytest.approx(360 / 1.25 + 20)


def test_a_stopped_belt_carries_nothing_whatever_its_zero():
    run = scale({0: {"W": 360, "S": 2}, 10: {"S": 0}}, 100, zero=20)
    assert (run["d.stopped"][9:11], run["W"][10]) == ([False, True], 0)
    assert run["d.total"][-1] == run["d.total"][10] == pytest.approx(1, abs=0.01)


def test_the_total_survives_wraps_and_catches_up_after_an_outage():
    words = {name: {"input": 2 * n, "type": "float32"} for n, name in enumerate(("rate", "load", "speed"))}
    profile = {"type": "weightometer", "total": {"input": 6, "scale": 0.001}} | words  # it wraps at 65.536 t
    run = scale({0: {"W": 900}, 500: fault(d={"silent": True}), 600: fault(d={})}, 1000, profile=profile)
    assert run.quality("d.total")[550] is UNCERTAIN
    assert run["d.total"][-1] == pytest.approx(250, abs=0.002)


def probe(values, events=None, duration=None, **keys):
    keys = {"empty": 11, "full": 1, "inputs": {"L": {"range": [0, 100]}}} | keys
    return Run(
        "level-probe",
        keys,
        {at: {"L": value} for at, value in enumerate(values)} | (events or {}),
        duration or len(values) - 1,
    )


def test_distance_level_and_volume():
    run = probe([10, 60], volume=[[0, 0], [20, 8], [100, 120]])
    assert (run["d.distance"], run["L"], run["d.volume"]) == ([10, 5], [10, 60], [4, 64])


def test_the_dead_zone_a_lost_echo_and_an_echo_from_below_the_floor_are_bad():
    run = probe([100, 106, 50, 50, 50, -20], {3: fault(L={"broken": True}), 4: fault(L={})}, dead_zone=0.5)
    assert run["L"] == [100, None, 50, None, 50, None]
    assert run["d.fault"] == ["none", "dead_zone", "none", "lost_echo", "none", "too_far"]


def test_a_spurious_echo_is_rejected_and_a_lasting_change_is_believed_once_it_is_possible():
    run = probe([50, 90, 51, 60.5], duration=12, max_rate="1/s", hold_for="3s")
    assert [level and round(level, 3) for level in run["L"]] == [50, 50, *[51] * 4, *[None] * 4, *[60.5] * 3]
    assert run.quality("L")[:7] == [GOOD, UNCERTAIN, GOOD, UNCERTAIN, UNCERTAIN, UNCERTAIN, BAD]


def test_a_frozen_reading_is_bad_and_a_noisy_steady_one_is_not():
    run = probe(
        [50],
        {1: fault(L={"noise": 0.1}), 20: fault(L={"frozen": True}), 30: fault(L={"noise": 0.1})},
        31,
        frozen_after="5s",
    )
    assert [at for at, level in enumerate(run["L"]) if level is None] == [25, 26, 27, 28, 29]


def test_zeroing_a_shaft_with_backlash_moves_nothing():
    assert set(stepper({2: {"d.zero": True}}, 10, axis={"backlash": 12})["m.in"]) == {50}


def test_after_an_interruption_a_shaft_does_not_go_on_to_an_old_entry_but_obeys_a_new_one():
    events = {2: {"d.enable": False}, 6: {"d.enable": True}, 15: {"v.value": 65}}
    run = stepper(events, 18, "blocks: {v: {type: value, value: 100, out: Y}}", axis={"speed": "5/s"})
    (halted,) = set(run["m.in"][4:15])
    assert (60 <= halted <= 70, run["m.in"][-1]) == (True, 65)


def test_moves_that_follow_one_another_are_timed_one_by_one():
    ramp = "blocks: {c: {type: calc, expr: previous(c.out) + 0.1, initial: 50, out: Y}}"
    run = stepper({}, 20, ramp, axis={"speed": "2/s"}, period="100ms", poll="400ms", move_timeout="3s")
    assert (set(run["d.fault"]), run["m.in"][-1]) == ({False}, pytest.approx(70, abs=1.5))


def test_a_watchdog_expiry_does_not_restart_another_device_on_the_unit():
    plant = plant_of("""
        devices:
          dac: {type: analog-out, link: "tcp://127.0.0.1", watchdog: 3s, outputs: {Y: {channel: 1, range: [0, 100], safe: 0}}}
          rack: {type: modbus, link: "tcp://127.0.0.1", outputs: {PUMP: {coil: 0, safe: off}}}
        """)
    world = VirtualWorld(plant, plant.wire())
    dac, rack = (device.simulate(world) for device in plant.layout.devices.values())
    for call in (dac.feed(), lambda: world.advance_to(5 * 10**9), dac.feed()):
        assert not rack.interrupted
        with contextlib.suppress(StopIteration):
            call() if callable(call) else call.send(None)
    assert rack.interrupted
