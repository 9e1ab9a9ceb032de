"""500 loops on 20 Modbus TCP devices, on a 50 ms task, with one device that never answers.

Whether a device was fresh in a scan is read afterwards from the flight record, which has every scan's inputs.
"""

import argparse
import tempfile
import time
from contextlib import closing
from pathlib import Path

from harness import Field, Run, plant_text, priority_option, stolen_ms
from loopwright.storage import archive

DEVICES, DEAD = 20, 7


def stale_scans(state: Path) -> tuple[int, int]:
    """How many scans lacked a new reading from some live device, and how many were recorded."""
    scans = [item[4] for item in archive.flight(state, 0) if item[0] == "scan"]
    fresh = ({device for device, _, bad, _, _, new in samples if new and not bad} for samples in scans)
    return sum(len(devices - {f"rack{DEAD}"}) < DEVICES - 1 for devices in fresh), len(scans)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=70, help="a snapshot is recorded each minute")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--priority", type=int, default=0)
    arguments = parser.parse_args()
    print(f"500 loops on {DEVICES} devices, one dead, 50 ms task")
    for _ in range(arguments.rounds):
        with tempfile.TemporaryDirectory() as folder, closing(Field(DEVICES)) as field:
            (path := Path(folder) / "plant.yaml").write_text(plant_text(500, "50ms", field.links))
            field.ask("fail", DEAD, "silent")
            with closing(Run(path, *priority_option(arguments.priority))) as run:
                stolen = stolen_ms()
                time.sleep(arguments.seconds)
                task, stolen = run.task(), stolen_ms() - stolen
            stale, recorded = stale_scans(run.state)
        assert recorded >= task["scans"], "the flight record has a gap"
        print(
            f"  missed {task['missed']} of {task['scans'] + task['missed']}; a live device was not fresh in "
            f"{stale} of {recorded}; solved in {task['solve_us']['p50'] / 1000:.1f} ms; {stolen} ms stolen"
        )


if __name__ == "__main__":
    main()
