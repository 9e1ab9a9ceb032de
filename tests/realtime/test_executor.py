"""The executor's schedule, in virtual time."""

import asyncio
import random
import time

import numpy as np
import pytest

from loopwright.core.histogram import Histogram
from loopwright.engine.realtime import linux
from loopwright.engine.realtime.executor import END, Executor
from loopwright.engine.scan.controller import Controller
from support import plant_of

MS = 1_000_000
DEVICES = """
devices:
  quick: {type: modbus, link: "tcp://127.0.0.1:1", inputs: {A: {input: 0}}}
  tardy: {type: modbus, link: "tcp://127.0.0.1:2", inputs: {B: {input: 0}}, task: slow}
"""


class VirtualTimer:
    def __init__(self):
        self.time, self.deadline, self.answers = 0, None, []

    def now(self):
        return self.time

    def arm(self, deadline):
        self.deadline = deadline


class Answering:
    """A device that answers after a fixed virtual time."""

    runs_free = awaited = False

    def __init__(self, name, timer, after):
        self.name, self.timer, self.after = name, timer, after

    def request(self):
        self.awaited = True
        self.timer.answers.append((self.timer.time + self.after, self))

    def sample(self, now):
        return None


class Run:
    def __init__(self, tasks, until, cost=lambda task, slot: 0, answers=None, speed=1, stall=(0, 0)):
        plant = plant_of(DEVICES if answers else "", tasks=tasks)
        self.timer = timer = VirtualTimer()
        self.cost, self.scans, self.stops = cost, [], []

        def make_timer(callback):
            timer.callback = callback
            return timer

        devices = [Answering(name, timer, after * MS) for name, after in (answers or {}).items()]
        self.executor = Executor(Controller(plant), devices, self, make_timer, self.stops.append, speed)
        self.executor.start(until * MS)
        while not self.stops:
            timer.answers.sort(key=lambda answer: answer[0])
            if timer.answers and timer.answers[0][0] < timer.deadline:
                due, device = timer.answers.pop(0)
                device.awaited, wake = False, device.on_answer
            else:
                due, wake = timer.deadline, timer.callback
            timer.time = max(timer.time, stall[1] * MS if stall[0] * MS < due < stall[1] * MS else due)
            wake()

    def commands(self, time_ns):
        return ()

    def missed(self, task, slots):
        pass

    def scanned(self, task, time_ns, outcome):
        self.scans.append((task, time_ns / MS, self.timer.time / MS))
        self.timer.time += round(self.cost(task, time_ns // MS) * MS)

    def times(self, task):
        return [started for name, _, started in self.scans if name == task]

    def summary(self, task):
        return self.executor.timing[task].summary()


ONE = "{main: {period: 10ms}}"
TWO = "{slow: {period: 100ms}, fast: {period: 10ms}}"


def test_deadlines_are_absolute_so_the_time_a_scan_takes_causes_no_drift():
    run = Run(ONE, 10_000, cost=lambda task, at: 3.3)
    assert run.times("main") == [10 * n for n in range(1001)]
    assert run.stops == [END]
    assert run.summary("main") == {
        "scans": 1001,
        "missed": 0,
        "late_us": {"p50": 0, "p99": 0, "max": 0},
        "solve_us": {"p50": 3300, "p99": 3300, "max": 3300},
    }


def test_periods_from_a_millisecond_to_hours_and_a_speed_up():
    assert Run("{main: {period: 1ms}}", 3).times("main") == [0, 1, 2, 3]
    assert Run("{main: {period: 6h}}", 13 * 3_600_000).times("main") == [0, 21_600_000, 43_200_000]
    assert Run(ONE, 30, speed=4).times("main") == [0, 2.5, 5, 7.5]


def test_an_overrun_skips_and_counts_slots_and_is_never_made_up():
    run = Run(ONE, 70, cost=lambda task, at: 25 if at == 10 else 0)
    assert run.times("main") == [0, 10, 40, 50, 60, 70]
    assert run.summary("main")["missed"] == 2


def test_after_a_stall_only_the_present_slot_runs():
    run = Run(ONE, 70, stall=(15, 53))
    assert run.scans[2:] == [("main", 50, 53), ("main", 60, 60), ("main", 70, 70)]
    assert (run.summary("main")["missed"], run.summary("main")["late_us"]["max"]) == (3, 3000)


def test_a_run_of_overruns_stops_the_plant_but_scattered_ones_do_not():
    tasks = "{main: {period: 10ms, stop_after_overruns: 3}}"
    assert Run(tasks, 1000, cost=lambda task, at: 15 * (at % 100 < 40)).stops == [END]
    run = Run(tasks, 1000, cost=lambda task, at: 15)
    assert run.stops == [("3 overruns in a row on task main", True)]
    assert len(run.scans) == 3


def test_a_scan_solves_when_its_device_answers_and_tasks_due_together_run_fastest_first():
    run = Run(TWO, 100, answers={"quick": 2, "tardy": 1})
    assert run.scans[:3] == [("fast", 0, 2), ("slow", 0, 2), ("fast", 10, 12)]
    assert run.summary("fast")["solve_us"]["max"] == 0


def test_the_wait_for_inputs_ends_at_half_the_period_and_delays_no_other_task():
    run = Run(TWO, 100, answers={"quick": 0, "tardy": 999})
    assert run.times("slow") == [50, 150]
    assert run.times("fast") == [10 * n for n in range(11)]


def test_an_error_in_the_scan_is_a_fatal_stop():
    (stop,) = Run(ONE, 100, cost=lambda task, at: 1 / (at - 20) * 0).stops
    assert stop.failure
    assert "ZeroDivisionError" in stop.reason


@pytest.mark.parametrize(
    "make", [linux.make_timer, lambda callback: linux.make_timer(callback, 300_000), linux.Timer]
)
async def test_a_real_timer_is_never_early(make):
    woken = asyncio.Queue()
    timer = make(lambda: woken.put_nowait(time.monotonic_ns()))
    timer.arm(timer.now() + 3600_000 * MS)
    for ahead in (-MS, MS // 3, MS, 3 * MS):
        timer.arm(deadline := timer.now() + ahead)
        assert await woken.get() >= deadline
    timer.close()


def test_percentiles_agree_with_numpy_in_bounded_memory():
    noise = random.Random(1)
    samples = [round(noise.lognormvariate(11, 2)) for _ in range(100_000)]
    histogram = Histogram()
    for sample in samples:
        histogram.add(sample)
    for share in (0.5, 0.99, 1):
        exact = np.quantile(samples, share, method="inverted_cdf")
        assert exact <= histogram.percentile(share) <= exact * 1.016
    assert len(histogram._counts) < 2000
