"""The `loopwright` command, with every garbage collection timed.

The first argument is a file, which gets a line for each: the monotonic time, the generation, and its length
in seconds by the clock and in processor time. The clock also counts time for which the process was not run.
"""

import gc
import sys
import time
from collections.abc import Mapping

from loopwright.cli import main

if __name__ == "__main__":
    with open(sys.argv.pop(1), "w", encoding="ascii") as log:
        started = [0.0, 0.0]

        def note(phase: str, about: Mapping[str, int]) -> None:
            now, used = time.monotonic(), time.thread_time()
            if phase == "start":
                started[:] = now, used
            else:
                log.write(f"{now} {about['generation']} {now - started[0]} {used - started[1]}\n")

        gc.callbacks.append(note)
        try:
            main()
        finally:
            gc.callbacks.remove(note)
