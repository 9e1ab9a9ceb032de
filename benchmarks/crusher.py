"""The CPU time of a simulated week of the crusher plant under its supervisor and a strategy.

It runs `crusher-strategies`, with its supervisor at the 10 s of Hacker's (1993) own simulation and at the
2 s that it is shipped with; each with ideal signals, and with every driver and emulator.
The headfeed is invented, since his record was not published: a cycle of 6 h with
his mean of 329 t/h, and a deviation of 140 against his 133.
"""

import argparse
import functools
import itertools
import json
import time
from typing import Any

from ruamel.yaml import YAML

from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from loopwright.plantfile.examples import examples

CYCLE = ((70, 400), (15, 0), (45, 380), (10, 700), (40, 420),
         (30, 20), (60, 350), (10, 0), (50, 400), (30, 265))  # fmt: skip
"""Minutes, and t/h."""
MEAN = sum(minutes * rate for minutes, rate in CYCLE) / 360


def varying_feed(hours: float, mean: float = MEAN) -> list[dict[str, Any]]:
    events, minute = [], 0
    while minute < hours * 60:
        minutes, rate = CYCLE[len(events) % len(CYCLE)]
        events.append({"at": f"{minute}min", "set": {"plant.headfeed": rate * mean / MEAN}})
        minute += minutes
    return events


@functools.cache
def _as_json(name: str) -> str:
    return json.dumps(YAML(typ="safe").load(examples()[name]))


def example(name: str, *, ideal: bool) -> dict[str, Any]:
    """A shipped plant file as plain data, with no scenarios."""
    document: dict[str, Any] = json.loads(_as_json(name))
    del document["scenarios"]
    document.pop("mimic", None)
    if ideal:
        del document["devices"]
        for block in ("pass_rate", "recycle_ratio"):  # they read the scales' totals
            document["blocks"].pop(block, None)
    return document


def week(document: dict[str, Any], hours: float) -> str:
    measure = {name: {"of": f"plant.{name}"} for name in ("product", "pass_rate")}
    scenario = {"duration": f"{hours}h", "events": varying_feed(hours), "measure": measure}
    plant = Plant(json.dumps(document | {"scenarios": {"week": scenario}}, indent=1))
    started = time.process_time()
    simulation = Simulation(plant, "week")
    verdict = simulation.finish()
    spent, scans = time.process_time() - started, hours * 3600 / plant.fastest_period
    assert verdict.status == "passed", verdict.checks
    product = simulation.signals["plant.product_total"].value / hours
    return f"{spent:6.1f} s of CPU, {1e6 * spent / scans:4.0f} µs a scan; product {product:.1f} t/h"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=168)
    hours = parser.parse_args().hours
    for ideal, period in itertools.product((True, False), ("10s", "2s")):
        document = example("crusher-strategies", ideal=ideal)
        document["tasks"]["main"]["period"] = period
        print(
            f"{'ideal signals' if ideal else 'four devices':13} at {period:3} {week(document, hours)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
