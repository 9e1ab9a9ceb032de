import pytest

from loopwright.core import Model, ModelConfig, Port
from loopwright.engine import Simulation
from support import BAD, RACK, pid, plant_of, record

RAMP = "models: {m: {type: transfer-function, gain: 1, integrator: true, rest: {in: -1}, ports: {out: Y}}}"
START = "{at: 0s, set: {m.in: 0}}"  # from then on, Y is the time


def verdict(*parts, **keys):
    return Simulation(plant_of(*parts, **keys), "s").finish()


def test_scans_fall_on_each_period_up_to_and_including_the_duration_fastest_first():
    plant = plant_of(
        RAMP,
        "blocks: {slow: {type: calc, expr: fast.out, task: b}, fast: {type: calc, expr: Y}}",
        f"scenarios: {{s: {{duration: 900ms, events: [{START}]}}}}",
        tasks="{b: {period: 300ms}, a: {period: 200ms}}",
    )
    times, slow = record(plant, "s", "slow.out")
    assert times == [0, 0.2, 0.3, 0.4, 0.6, 0.8, 0.9]
    assert slow == pytest.approx([0, 0, 0.2, 0.2, 0.6, 0.6, 0.8])


def test_events_apply_in_order_of_time_at_the_next_scan_and_record_thins_the_rows():
    plant = plant_of("""
        blocks: {v: {type: value, value: 0}}
        scenarios: {s: {duration: 6s, record: 2s, events: [{at: 4s, set: {v.value: 2}}, {at: 1.1s, set: {v.value: 1}}]}}
        """)
    assert record(plant, "s", "v.out") == [[0, 2, 4, 6], [0, 1, 2, 2]]


def test_a_declared_tag_passes_through_its_scaling_and_quantisation():
    plant = plant_of("""
        devices:
          d:
            type: modbus
            link: tcp://127.0.0.1:5020
            inputs: {Y: {input: 0, raw: [0, 10], range: [0, 100]}}
            outputs: {U: {holding: 0, raw: [0, 25], range: [0, 100], safe: 0}}
        blocks: {v: {type: value, value: 13, out: U}}
        models:
          last: {type: transfer-function, gain: 1, ports: {in: Y}}
          m: {type: transfer-function, gain: 3, ports: {in: U, out: Y}}
        scenarios: {s: {duration: 3s, events: [{at: 2s, set: {v.value: 50.1}}]}}
        """)
    assert record(plant, "s", "U", "Y", "last.out")[1:] == [
        [12, 12, 52, 52],
        [0, 40, 40, 100],
        [0, 36, 36, 156],
    ]


def test_an_input_with_no_model_is_bad_until_a_scenario_sets_it():
    simulation = Simulation(
        plant_of(RACK, "scenarios: {s: {duration: 1s, events: [{at: 1s, set: {PV: 7}}]}}"), "s"
    )
    signal = simulation.signals["PV"]
    assert [None if signal.quality is BAD else signal.value for _ in simulation] == [None, 7]


def test_a_loop_starts_from_initial_or_else_from_the_rest_of_its_model():
    model = "models: {m: {type: transfer-function, gain: 1, lags: [9s], rest: {in: 33, out: 50}, ports: {in: OUT, out: PV}}}"
    for initial, start in ((None, 33), (20, 20)):
        for devices in ("", RACK):
            plant = plant_of(
                devices, f"blocks: {{L: {pid(initial=initial)}}}", model, "scenarios: {s: {duration: 1s}}"
            )
            assert record(plant, "s", "OUT")[1][0] == start


@pytest.mark.parametrize(
    ("expect", "status", "detail"),
    [
        ("{always: Y <= 10.5}", "passed", ""),
        ("{always: Y < 3.5}", "failed", "at 4s: Y = 4"),
        ("{before: 4s, always: Y < 3.5}", "passed", ""),
        ("{after: 4s, always: Y > 4.5}", "failed", "at 4s: Y = 4"),
        ("{never: Y > 9.5}", "failed", "at 10s: Y = 10"),
        ("{eventually: Y > 9.5}", "passed", ""),
        ("{eventually: Y > 11}", "failed", "it was never true"),
        ("{never: PV > 0}", "failed", "at 0s: PV is bad"),
        ("{eventually: PV == 0}", "failed", "it was never true"),
        ("{after: 1.2s, before: 1.4s, always: true}", "failed", "no sample fell within its times"),
    ],
)
def test_expectations(expect, status, detail):
    result = verdict(
        RACK, RAMP, f"scenarios: {{s: {{duration: 10s, events: [{START}], expect: [{expect}]}}}}"
    )
    assert (result.status, result.checks[0].detail) == (status, detail)


@pytest.mark.parametrize(
    ("event", "status"),
    [
        ("set: {L.out: 1}", "failed"),
        ("set: {L.out: 1}, refused: true", "passed"),
        ("set: {L.sp: 1}, refused: true", "failed"),
        ("force: {OUT: null, PV: null}", "passed"),
        ("force: {OUT: null}, refused: true", "passed"),
        ("force: {OUT: null}, set: {L.out: 1}", "failed"),
    ],
)
def test_a_refusal_fails_the_scenario_unless_it_is_expected(event, status):
    assert (
        verdict(
            RACK,
            f"blocks: {{L: {pid()}}}",
            f"scenarios: {{s: {{duration: 2s, events: [{{at: 1s, {event}}}]}}}}",
        ).status
        == status
    )


def test_a_model_that_raises_fails_the_scenario_with_its_name():
    class Broken(Model):
        Config = ModelConfig

        @classmethod
        def ports(cls, config):
            return [Port("out")]

        def observe(self):
            raise OverflowError

    result = verdict(
        "models: {m: {type: broken}}", "scenarios: {s: {duration: 2s}}", types={"broken": Broken}
    )
    assert (result.status, result.checks[0].detail) == ("failed", "model m failed at 0s: OverflowError()")
