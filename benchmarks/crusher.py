"""The CPU time of a simulated week of the crusher plant under its supervisor and a strategy.

The shipped plant file runs as it is, with every device's driver and emulator, unless --ideal takes its
devices away. The headfeed is invented, since Hacker's (1993) record was not published: a cycle of 6 h with
his mean of 329 t/h, and a deviation of 140 against his 133.
"""

import argparse
import functools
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
    if ideal:
        del document["devices"]
        for block in ("pass_rate", "recycle_ratio"):  # they read the scales' totals
            document["blocks"].pop(block, None)
    return document


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--example", choices=("crusher-strategies", "crusher-plant"), default="crusher-strategies"
    )
    parser.add_argument("--strategy", type=int, choices=range(5), default=1, help="of crusher-strategies")
    parser.add_argument("--ideal", action="store_true")
    parser.add_argument("--hours", type=float, default=168)
    arguments = parser.parse_args()

    document = example(arguments.example, ideal=arguments.ideal)
    if "strategy" in document["blocks"]:
        document["blocks"]["strategy"]["value"] = arguments.strategy
    elif arguments.strategy != 1:
        parser.error("crusher-plant has only strategy 1")
    document["scenarios"] = {
        "week": {
            "duration": f"{arguments.hours}h",
            "events": varying_feed(arguments.hours),
            "measure": {name: {"of": f"plant.{name}"} for name in ("product", "pass_rate")},
        }
    }
    plant = Plant(json.dumps(document, indent=1))
    cpu, wall = time.process_time(), time.perf_counter()
    simulation = Simulation(plant, "week")
    verdict = simulation.finish()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    assert verdict.status == "passed", verdict.checks

    scans = round(arguments.hours * 3600 / plant.fastest_period) + 1
    signals = "ideal signals" if arguments.ideal else f"{len(document['devices'])} devices"
    print(f"{arguments.example}, strategy {arguments.strategy}, {signals}: {scans} scans")
    print(f"  {cpu:.1f} s of CPU, {wall:.1f} s on the clock, {1e6 * cpu / scans:.0f} µs a scan")
    made, spilt = (simulation.signals[f"plant.{name}_total"].value for name in ("product", "spill"))
    print(f"  product {made / arguments.hours:.1f} t/h, spilt {spilt:.1f} t")


if __name__ == "__main__":
    main()
