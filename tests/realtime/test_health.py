"""Ageing of inputs and verification of outputs, in virtual time. Tags go stale after 100 ns here."""

import pytest

from loopwright.core import Failure, Reading
from loopwright.engine.io.health import InputHealth, OutputHealth
from loopwright.engine.scan.exchange import Demand
from support import BAD, GOOD, RACK, UNCERTAIN, plant_of

DEVICE = plant_of(RACK).layout.devices["rack"]
FINE = [Reading(1.0, GOOD), Reading(2.0, GOOD), Reading(3.0, GOOD)]


def inputs():
    health = InputHealth(DEVICE, 100, lambda *event: None)
    assert {quality for _, quality in health.at(0)} == {BAD}
    health.record(FINE, 0)
    return health


def test_an_input_that_is_not_refreshed_keeps_its_value_and_goes_bad_with_age():
    health = inputs()
    assert (health.at(100)[0], health.at(101)[0]) == ((1, GOOD), (1, BAD))


def test_a_failed_read_is_uncertain_until_stale_and_a_fault_code_is_bad_at_once():
    health = inputs()
    for now in (50, 100):
        health.record([Failure("refused"), Reading(0.0, BAD), Reading(4.0, GOOD)], now)
    assert health.at(100) == [(1, UNCERTAIN), (2, BAD), (4, GOOD)]
    health.record_outage()
    assert health.at(101) == [(1, BAD), (2, BAD), (4, UNCERTAIN)]
    health.record(FINE, 900)
    assert health.at(900) == FINE


def want(health, value, imposed=()):
    health.want(Demand([value, None], frozenset(imposed), {}))


def outputs():
    health = OutputHealth(DEVICE, 100, lambda *event: None)
    health.record_read_back({"OUT": 40.0, "PUMP": False}, 0)
    assert health.news(0) == [("OUT", GOOD, 40, False), ("PUMP", GOOD, False, False)]
    return health


def test_nothing_but_an_imposed_value_is_written_before_the_read_back():
    health = OutputHealth(DEVICE, 100, lambda *event: None)
    want(health, 60.0)
    assert health.take_writable() == {}
    want(health, 60.0, ["OUT"])
    assert health.take_writable() == {"OUT": 60}


def test_only_the_newest_value_is_written():
    health = outputs()
    for value in (41.0, 42.0):
        want(health, value)
    assert (health.take_writable(), health.take_writable()) == ({"OUT": 42}, {})


@pytest.mark.parametrize(("found", "written"), [(40.0, {"OUT": 42}), (41.0, {"OUT": 42}), (0.0, {})])
def test_after_a_break_a_remembered_value_is_written_only_if_the_device_kept_its_own(found, written):
    health = outputs()
    want(health, 41.0)
    health.take_writable()  # its reply is lost
    health.record_outage()
    want(health, 42.0)
    assert health.take_writable() == {}
    health.record_read_back({"OUT": found, "PUMP": False}, 10)
    health.refresh()
    assert health.take_writable() == written
    assert health.news(10) == [("OUT", UNCERTAIN, *((None, False) if written else (0, True)))]


def test_an_output_that_is_refused_turns_bad_with_the_last_value_that_the_device_took():
    health = outputs()
    news = []
    for now, failures in ((50, {"OUT": Failure("no")}), (101, {"OUT": Failure("no")}), (200, {})):
        want(health, float(now))
        health.record_write(health.take_writable(), failures, now)
        news += health.news(now)
    assert [report[1:3] for report in news] == [(UNCERTAIN, None), (BAD, 40), (GOOD, None)]
