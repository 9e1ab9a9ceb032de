"""A motor whose output cannot be written, and something else meanwhile."""

import pytest

from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Reset
from support import BAD, GOOD, Bench, flow

START = {"M.start": True}
TRIP = "interlocks: {t: {when: PV2 > 90, outputs: {PUMP: off}}}"
RESUME = "restart: resume"
BACK = [OutputReport("PUMP", GOOD)]


def motor(**keys):
    return f"blocks: {{M: {flow({'type': 'motor', 'out': 'PUMP'} | keys)}}}"


def lose(bench):
    bench.scan(reports=[OutputReport("PUMP", BAD, bench.written["PUMP"])])


def orders(bench, *commands, **inputs):
    """Those of the next four scans."""
    seen = set()
    for _ in range(4):
        bench.scan(*commands, **inputs)
        commands, inputs = (), {}
        seen.add(bench.written["PUMP"])
    return seen


@pytest.mark.parametrize(
    "parts",
    [
        [motor(running="PV > 10")],
        [motor(running="PV > 10"), RESUME],
        [motor(running="PV > 10", run="PV > 10")],
        ["blocks: {C: {type: calc, expr: PV > 10, out: PUMP}}"],
    ],
    ids=["by hand", "by hand, resuming", "by logic", "calc"],
)
def test_a_trip_that_is_reset_while_the_output_cannot_be_written_still_stops_it(parts):
    bench = Bench(*parts, TRIP)
    bench.scan()
    bench.scan(START)
    lose(bench)
    assert bench.written["PUMP"] is True
    bench.scan(PV2=95, times=2)
    bench.scan(PV2=50)
    assert orders(bench, Reset("t")) | orders(bench, reports=BACK) == {False}
    assert not bench["t.tripped"]


@pytest.mark.parametrize(("header", "starts"), [("", False), (RESUME, True)])
def test_logic_that_asks_during_an_outage_does_not_start_it_when_the_device_is_back(header, starts):
    bench = Bench(motor(run="PV > 60"), header)
    lose(bench)
    assert orders(bench, PV=70) == {False}
    bench.scan(reports=BACK)
    assert orders(bench) == {starts}
    assert bool([one for one in bench.events if one.source == "PUMP.safe"]) is not starts
    assert orders(bench, START) == {True}


def test_logic_that_lacks_a_permissive_throughout_an_outage_has_not_asked():
    bench = Bench(motor(run="PV > 10", permissives={"oil": "AUX > 1"}))
    lose(bench)
    bench.scan(times=2)
    bench.scan(reports=BACK)
    assert orders(bench, AUX=2) == {True}


@pytest.mark.parametrize("run", [None, "PV > 10"])
def test_an_edit_during_an_outage_neither_stops_it_nor_starts_it_again(run):
    bench = Bench(motor(run=run))
    bench.scan(START, times=2)
    lose(bench)
    bench.reload(motor(run=run, permissives={"oil": "AUX < 1"}))
    assert orders(bench) | orders(bench, reports=BACK) == {True}
