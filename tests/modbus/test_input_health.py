"""What is said of an input, however its polls fall between the scans."""

from loopwright.core import Failure
from loopwright.engine.io.health import InputHealth
from support import BAD, plant_of


def test_an_outage_does_not_erase_a_reason_that_no_scan_has_told_yet():
    plant = plant_of("devices: {d: {type: modbus, link: 'tcp://127.0.0.1:1', inputs: {LT: {input: 0}}}}")
    said = []
    health = InputHealth(plant.layout.devices["d"], 1000, lambda level, *words: said.append(words))
    health.record([Failure("its sender has gone", definite=True)], 1)
    health.record_outage()
    assert (health.at(2)[0].quality, said) == (BAD, [("LT", "is bad: its sender has gone")])
