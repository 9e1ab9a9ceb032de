"""Throughput against feed for each strategy of the crusher plant, as a Markdown table.

Each cell is the mean product and pass rate over hours 6 to 30 of crusher-strategies, with ideal signals and a
scan of 10 s, under the invented headfeed of crusher.py scaled to that mean.
"""

import json

from crusher import example, varying_feed
from loopwright.engine import Simulation
from loopwright.plantfile import Plant

FEEDS = (329, 370, 400, 460, 520, 600)
ROWS = {
    "By hand, at 22 mm": (0, 25),
    "Strategy 1": (1, 25),
    "Strategy 1, capped at 21.2 mm": (1, 21.2),
    "Strategy 2": (2, 25),
    "Strategy 3": (3, 25),
    "Crossover": (4, 25),
}


def cell(strategy: int, cap: float, feed: float) -> str:
    document = example("crusher-strategies", ideal=True)
    document["tasks"]["main"]["period"] = "10s"
    document["blocks"]["strategy"]["value"], document["blocks"]["gap_cap"]["value"] = strategy, cap
    measure = {name: {"of": f"plant.{name}", "after": "6h"} for name in ("product", "pass_rate")}
    document["scenarios"] = {"day": {"duration": "30h", "events": varying_feed(30, feed), "measure": measure}}
    verdict = Simulation(Plant(json.dumps(document)), "day").finish()
    assert verdict.status == "passed", verdict.checks
    return f"{verdict.figures['product']['mean']:.0f} ({verdict.figures['pass_rate']['mean']:.2f})"


if __name__ == "__main__":
    print("| Mean feed, t/h |", " | ".join(map(str, FEEDS)), "|")
    print("|---" * (len(FEEDS) + 1) + "|")
    for name, keys in ROWS.items():
        print(f"| {name} |", " | ".join(cell(*keys, feed) for feed in FEEDS), "|", flush=True)
