"""From a change of an input to the write of the output, timed at a Modbus TCP device, on a 10 ms task.

The peer is the least that a script can do: sleep to each deadline, read, write, with pyModbusTCP. Neither
can beat half a period plus two round trips in the median.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from pyModbusTCP.client import ModbusClient

from harness import Field, Run, stolen_ms

PERIOD = 0.01
PLANT = """
version: 1
name: bench
tasks: {main: {period: 10ms}}
devices:
  rack: {type: modbus, link: '%s', inputs: {IN: {input: 0}}, outputs: {OUT: {holding: 0, safe: 0}}}
blocks:
  copy: {type: calc, expr: IN, out: OUT}
"""


def ours(field: Field, changes: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "plant.yaml").write_text(PLANT % field.links[0])
        with closing(Run(path)):
            time.sleep(field.ask("change", changes) + 0.5)


def script(field: Field, changes: int) -> None:
    with closing(ModbusClient("127.0.0.1", int(field.links[0].rpartition(":")[2]))) as client:
        end = time.monotonic() + field.ask("change", changes) + 0.5
        while (now := time.monotonic()) < end:
            time.sleep(PERIOD - now % PERIOD)
            client.write_single_register(0, client.read_input_registers(0)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--changes", type=int, default=400)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    print(f"Input to output, median / p99 in ms, in turns of {arguments.changes} changes")
    found: dict[str, list[list[float]]] = {"Loopwright": [], "script": []}
    for _ in range(arguments.rounds):
        stolen = stolen_ms()
        for name, control in zip(found, (ours, script), strict=True):
            with closing(Field()) as field:
                control(field, arguments.changes)
                latencies = field.ask("results")["latencies"]
            assert len(latencies) == arguments.changes
            found[name].append(1000 * np.percentile(latencies, [50, 99]))
            print("  {} {:5.2f} / {:5.2f}".format(name, *found[name][-1]), end="")
        print(f"   {stolen_ms() - stolen} ms stolen")
    mine, theirs = ([statistics.median(one) for one in zip(*side, strict=True)] for side in found.values())
    print(
        "  Loopwright {:5.2f} / {:5.2f}  script {:5.2f} / {:5.2f}   medians of the rounds".format(
            *mine, *theirs
        )
    )
    print(f"  ratios {mine[0] / theirs[0]:.2f} / {mine[1] / theirs[1]:.2f}")


if __name__ == "__main__":
    main()
