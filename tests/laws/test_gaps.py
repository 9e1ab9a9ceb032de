"""The plant moves on while the controller is not looking."""

import pytest

from loopwright.engine.outputs.output import OutputReport
from support import BAD, GOOD, ClosedLoop, loop_keys

MODEL = {"gain": 2, "lags": ["20s"], "delay": "3s"}
TUNER = loop_keys("self-tuning", model=MODEL, damping=1, range=[0, 100])
COMPENSATOR = {"type": "dead-time-compensator", "pvs": ["PV"], "applied": ["OUT"], "model": [[MODEL]]}
LAWS = {
    "dahlin": {"L": loop_keys("dahlin", model=MODEL) | {"lambda": "8s"}},
    "min-variance": {"L": loop_keys("min-variance", model=MODEL, damping=1)},
    "smith": {"L": loop_keys("smith", model=MODEL, kp=1.5, ti="20s")},
    "self-tuning": {"L": TUNER | {"adapt": False}},
    "compensator": {"C": COMPENSATOR, "L": loop_keys("pid", pv="C.out1", action="reverse", kp=1.5, ti="20s")},
}
TRIP = "interlocks: {t: {when: AUX > 1, reset: auto, outputs: {OUT: 5}}}"


def unseen(loop, seconds, out):
    for _ in range(seconds):
        loop.inputs["PV"] = loop.pv = loop.process.step(out)


def restart(loop, seconds, *, left_safe):
    unseen(loop, seconds, 5.0 if left_safe else loop.written["OUT"])
    loop.restart(age=seconds, left_safe=left_safe)


def lose_device(loop):
    loop.step(reports=[OutputReport("OUT", BAD, loop.written["OUT"])])
    for _ in range(10):
        loop.scan(PV=loop.pv)
        unseen(loop, 1, 0.0)
    loop.step(reports=[OutputReport("OUT", GOOD, 0.0, True)])


@pytest.mark.parametrize("law", LAWS)
def test_resuming_from_the_safe_state_is_like_the_end_of_a_trip_of_the_same_length(law):
    tripped, stopped = (ClosedLoop(LAWS[law], TRIP, "restart: resume") for _ in range(2))
    tripped.run(5)
    stopped.run(5)
    tripped.run(19, AUX=2)
    after_trip = tripped.run(41, AUX=0)[1][1:]
    restart(stopped, 20, left_safe=True)
    # A self-tuner's record is also of measurements, and those of the gap are lost.
    assert stopped.run(40)[1] == pytest.approx(after_trip, abs=0.5 if law == "self-tuning" else 0.01)


@pytest.mark.parametrize(
    "gap",
    [
        lambda loop: restart(loop, 3, left_safe=False),
        lambda loop: restart(loop, 20, left_safe=False),
        lambda loop: restart(loop, 20, left_safe=True),
        lose_device,
    ],
    ids=["short kill", "long kill", "stop", "device lost"],
)
def test_a_self_tuner_learns_nothing_from_a_gap_for_three_time_constants(gap):
    loop = ClosedLoop({"L": TUNER}, "restart: resume")
    loop.run(70)
    loop.run(3, {"L.sp": 60})
    before = [loop[f"L.{name}"] for name in ("a0", "a1", "b1")]
    gap(loop)
    loop.run(50)
    assert [loop[f"L.{name}"] for name in ("a0", "a1", "b1")] == pytest.approx(before)
