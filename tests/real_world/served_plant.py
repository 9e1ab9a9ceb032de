"""`loopwright plant` in a process of its own, with a clock that can wait while a controller starts.

The command is unchanged but for its clock, and for telling of each output's changes. A master that polled
for those would be blind in an outage, and would keep a device from failing safe.
"""

import asyncio
import sys
import time

from forked import CONTEXT
from loopwright.cli import main, serve
from loopwright.core.durations import NS, to_ns
from loopwright.scenarios.rig import Rig
from real_world.traces import Traces
from real_world.virtual_run import SCENARIO

PATIENCE = 60.0


def _serve(file, lead, pipe):
    class WatchedRig(Rig):
        resume_at_ns = keeping_up = None

        def start(self, epoch_ns, speed):
            """Time stands until a controller comes."""
            asyncio.get_running_loop().add_reader(pipe.fileno(), self.obey)

        async def serve(self):
            pipe.send(("keys", keys := await super().serve()))
            return keys

        async def keep_up(self):
            self.keeping_up = asyncio.current_task()
            await super().keep_up()

        def obey(self):
            order, at = pipe.recv()
            if order == "pause":
                self.catch_up()
                super().start(None, 1.0)
            else:
                self.resume_at_ns = to_ns(at + lead)

        def catch_up(self):
            if self.resume_at_ns is not None and asyncio.current_task() is not self.keeping_up:  # a request
                epoch_ns, self.resume_at_ns = time.monotonic_ns() - self.resume_at_ns, None
                super().start(epoch_ns, 1.0)
                pipe.send(("resumed", epoch_ns / NS + lead))
            super().catch_up()

        def write(self, tag, value):
            super().write(tag, value)
            pipe.send(("output", (tag, self.now_ns / NS - lead, self.wiring.actual[tag].value)))

    serve.Rig = WatchedRig
    sys.argv[:] = ["loopwright", "plant", str(file), "--port", "0", "--scenario", SCENARIO, "--json"]
    main()


class ServedPlant:
    """Its clock is `lead` seconds ahead of the scenario, so that a change at a scan comes before that scan."""

    def __init__(self, file, lead):
        self._pipe, theirs = CONTEXT.Pipe()
        self._process = CONTEXT.Process(target=_serve, args=(file, lead, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self.traces, self._zero = Traces(), None
        self.keys = self._await("keys")
        """For each device, the plant-file keys that reach it."""

    @property
    def now(self):
        return time.monotonic() - self._zero

    def listen(self, seconds):
        if self._pipe.poll(seconds):
            kind, body = self._pipe.recv()
            if kind == "output":
                self.traces.note(*body)
            return kind, body
        return None, None

    def _await(self, wanted):
        deadline = time.monotonic() + PATIENCE
        while (message := self.listen(0.1))[0] != wanted:
            assert time.monotonic() < deadline, f"the plant never said {wanted}"
        return message[1]

    def pause(self):
        self._pipe.send(("pause", None))

    def resume_at_first_request(self, at, start_controller):
        self._pipe.send(("resume", at))
        start_controller()
        self._zero = self._await("resumed")

    def close(self):
        self._process.kill()
        self._process.join()
        self._pipe.close()
