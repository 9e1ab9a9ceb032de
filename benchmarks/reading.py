"""The time and memory that reading a historian's export takes, as it grows. Each size has its own process."""

import argparse
import math
import multiprocessing
import resource
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from loopwright.core.data import read_data


def write(path: Path, rows: int) -> None:
    start = datetime(2024, 3, 13)
    with path.open("w", encoding="utf-8") as stream:
        stream.write("time,valve,flow\n")
        for row in range(rows):
            stream.write(f"{start + timedelta(seconds=row)},{row // 600 % 50},{50 + math.sin(row):.3f}\n")


def measure(path: Path, rows: int) -> tuple[float, float]:
    """Seconds of processor time, and the growth of the peak memory in bytes."""
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    data = read_data(path, ["valve", "flow"])
    assert data.times[-1] == rows - 1
    return time.process_time() - started, 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[200_000, 1_000_000, 5_000_000])
    print("| Rows | CPU, s | µs a row | Memory, MB | Bytes a row |\n|---|---|---|---|---|")
    for rows in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            write(path := Path(folder, "export.csv"), rows)
            seconds, size = pool.apply(measure, (path, rows))
        spent = f"{seconds:.1f} | {1e6 * seconds / rows:.1f} | {size / 1e6:.0f} | {size / rows:.0f}"
        print(f"| {rows:,} | {spent} |", flush=True)


if __name__ == "__main__":
    main()
