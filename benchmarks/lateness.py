"""Lateness and solve time of a real `hil` run: 50 loops on a 2 ms task, over Modbus TCP on loopback."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from scan import plant_text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", default="10s")
    duration = parser.parse_args().duration
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench.yaml"
        models = [f"  M{n}: {{type: constant, value: 50, ports: {{out: T{n}}}}}" for n in range(50)]
        path.write_text("\n".join([plant_text(50, "", period=0.002), "models:", *models]), encoding="utf-8")
        print(f"50 loops, 2 ms task, {duration}; median / p99 / max in microseconds")
        for name, options in (("normal priority", []), ("--priority 50", ["--priority", "50"])):
            command = [sys.executable, "-m", "loopwright", "hil", str(path), "--json", "--duration", duration]
            done = subprocess.run([*command, *options], capture_output=True, text=True, check=True)
            task = json.loads(done.stdout)["tasks"]["main"]
            late, solve = (
                " / ".join(f"{time:.0f}" for time in task[key].values()) for key in ("late_us", "solve_us")
            )
            note = " (the priority was refused)" * ("cannot take priority" in done.stderr)
            missed = f"{task['missed']} of {task['scans'] + task['missed']}"
            print(f"  {name:16} late {late}   solve {solve}   missed {missed}{note}")


if __name__ == "__main__":
    main()
