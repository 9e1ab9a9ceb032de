"""A belt's total is good only while it is all that has passed since it was set."""

import pytest

from loopwright.engine.scan.commands import Set
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from support import BAD, GOOD, UNCERTAIN, plant_of

PROFILE = """{type: weightometer, rate: {input: 0}, load: {input: 1}, speed: {input: 2}, total: {input: 3},
  status: {input: 4, bad: 1}, total_wraps_at: 10000}"""


class Belt:
    """It carries 0.1 t/s, and could carry 1.5."""

    def __init__(self):
        keys = "link: 'tcp://127.0.0.1:1', inputs: {W: {range: [0, 3600]}}"
        self.controller = Controller(
            plant_of(f"devices: {{d: {{type: weightometer, {keys}, profile: {PROFILE}}}}}")
        )
        self.controller.start([self._sample(5000)])

    def _sample(self, count, rate=360, status=0, quality=GOOD):
        readings = [(one, quality) for one in (rate, 50, 2, count, status)]
        return Sample("d", readings, fresh=quality is GOOD)

    def at(self, second, count, *commands, **keys):
        self.controller.scan("main", second, [self._sample(count, **keys)], commands)
        return self.controller.read("d.total")


@pytest.mark.parametrize(("meanwhile", "afterwards"), [(BAD, UNCERTAIN), (UNCERTAIN, GOOD)])
def test_a_total_that_is_set_during_an_outage_may_hold_what_passed_before(meanwhile, afterwards):
    belt, lost_for = Belt(), 1000 if meanwhile is BAD else 1
    assert belt.at(lost_for, 5000, Set({"d.total": 0}), quality=meanwhile) == (0, afterwards)
    assert belt.at(lost_for + 1, 5000 + lost_for / 10)[1] is afterwards
    belt.at(lost_for + 2, 5000 + lost_for / 10, Set({"d.total": 0}))
    assert belt.at(lost_for + 12, 5001 + lost_for / 10) == (pytest.approx(1), GOOD)


@pytest.mark.parametrize(
    ("second", "count", "total"),
    [
        pytest.param(1000, 5100, (100, GOOD), id="no reset"),
        pytest.param(1000, 50, (0, UNCERTAIN), id="a reset in an outage"),
        pytest.param(4000, 200, (5200, UNCERTAIN), id="a reset that passes for the wrap"),
        pytest.param(8000, 5800, (800, UNCERTAIN), id="time for a whole turn"),
    ],
)
def test_an_outage_that_may_hide_a_reset_or_a_turn_leaves_the_total_uncertain(second, count, total):
    belt = Belt()
    belt.at(second - 1, 5000, quality=BAD)
    assert belt.at(second, count) == total


def test_an_outage_that_is_over_casts_no_doubt_on_a_later_reset():
    belt = Belt()
    belt.at(9, 5000, quality=BAD)
    belt.at(10, 5001)
    assert belt.at(11, 0) == (1, GOOD)


@pytest.mark.parametrize(("fault", "count"), [({"status": 1}, 5000), ({"rate": 30_000}, 5008)])
def test_what_a_faulty_scale_has_counted_is_not_taken_for_good(fault, count):
    belt = Belt()
    assert belt.at(1, count, **fault)[1] is UNCERTAIN
    assert belt.at(2, count)[1] is UNCERTAIN
