"""The `loopwright` command, with every garbage collection timed.

The first argument is a file, which gets a line for each: the monotonic time, the generation, 1 if it was
inside a scan, and its length in seconds by the clock and in processor time.
"""

import gc
import sys
import time
import traceback
from collections.abc import Mapping

from loopwright.cli import main
from loopwright.engine.realtime.executor import Executor

SCAN = Executor._wake.__code__

if __name__ == "__main__":
    with open(sys.argv.pop(1), "w", encoding="ascii") as log:
        started = [0.0, 0.0]

        def note(phase: str, about: Mapping[str, int]) -> None:
            now, used = time.monotonic(), time.thread_time()
            if phase == "start":
                started[:] = now, used
            else:
                inside = any(frame.f_code is SCAN for frame, _ in traceback.walk_stack(sys._getframe()))
                print(now, about["generation"], int(inside), now - started[0], used - started[1], file=log)

        gc.callbacks.append(note)
        try:
            main()
        finally:
            gc.callbacks.remove(note)
