"""From the command to the first scan's write, as the device sees it; memory; and how `check` grows."""

import argparse
import statistics
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

from harness import LOOPWRIGHT, Field, Run, children, plant_text, resident_mb


def start(*options: str) -> tuple[float, ...]:
    """A first start: its seconds, and the megabytes of the control process and of the service process."""
    with tempfile.TemporaryDirectory() as folder, closing(Field()) as field:
        (path := Path(folder) / "plant.yaml").write_text(plant_text(100, "100ms", field.links))
        started = time.monotonic()
        with closing(Run(path, *options)) as run:
            time.sleep(3)
            memory = map(resident_mb, (run.process.pid, *children(run.process.pid)))
            return field.ask("results")["first_write"] - started, *memory


def check(path: Path, loops: int) -> float:
    path.write_text(plant_text(loops, "1s"))
    started = time.monotonic()
    subprocess.run([*LOOPWRIGHT, "check", str(path)], capture_output=True, check=True)
    return time.monotonic() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = range(parser.parse_args().rounds)
    for options in ([], ["--lock-memory"]):
        found = map(statistics.median, zip(*(start(*options) for _ in rounds), strict=True))
        print(
            "100 loops: first scan after {:.2f} s; control {:.0f} MB, service {:.0f} MB".format(*found),
            *options,
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.yaml"
        times = [[check(path, loops) for loops in (1, 1000, 10_000)] for _ in rounds]
        one, small, large = map(statistics.median, zip(*times, strict=True))
        print(f"check: {one:.2f} s for 1 loop, {small:.2f} s for 1,000, {large:.2f} s for 10,000")
        print(f"  ten times the loops cost {(large - one) / (small - one):.1f} times as much, start-up apart")


if __name__ == "__main__":
    main()
