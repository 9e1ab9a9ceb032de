"""The scenario `found` in virtual time, with what the real run needs in order to keep to its timing."""

from unittest import mock

from loopwright.core.durations import NS
from loopwright.engine import Simulation
from loopwright.simulation import whole_runtime
from loopwright.simulation.devices import WiredWorld
from real_world.traces import Traces

SCENARIO = "found"


class VirtualRun:
    def __init__(self, plant):
        self.plant, self.traces = plant, Traces()
        self.starts = []
        """When the controller was started again."""
        self._first_scans = [0.0]
        simulation = Simulation(plant, SCENARIO, self._watched)
        for tag in plant.layout.outlets:
            self.traces.note(tag, 0.0, simulation.wiring.actual[tag].value)
        simulation.finish()
        self.broken = {breach.invariant for breach in simulation.breaches}

    def _watched(self, *arguments):
        traces = self.traces

        # The emulators keep the world's methods from when it is made, so these cannot be wrapped later.
        class WatchedWorld(WiredWorld):
            is_watched = False

            def write(self, tag, value):
                super().write(tag, value)
                self._note(tag)

            def drop(self, tag, value):
                super().drop(tag, value)
                self._note(tag)

            def _note(self, tag):
                if self.is_watched:
                    traces.note(tag, self.clock_ns() / NS, self.wiring.actual[tag].value)

        with mock.patch.object(whole_runtime, "WiredWorld", WatchedWorld):
            side = whole_runtime.WholeRuntime(*arguments)
        start = side.start

        def start_and_watch():
            start()
            pc, boot, on_start = side.pc, side.pc._boot, side.pc.on_start
            pc._boot = lambda: (self.starts.append(pc.now_ns / NS), boot())
            pc.on_start = lambda new: (self._first_scans.append(pc.now_ns / NS), on_start(new))

        side.world.is_watched, side.start = True, start_and_watch
        return side

    @property
    def margin(self):
        return min(self.plant.fastest_period / 4, 0.15)

    def clear_of_scans(self, time):
        """A real event that came with a scan would race it. This keeps to the side that it is on here."""
        period, margin = self.plant.fastest_period, self.margin
        first = max(one for one in self._first_scans if one <= time + margin)
        scan = first + max(round((time - first) / period), 0) * period
        if abs(time - scan) >= margin:
            return time
        start = max((one for one in self.starts if one < time + 1e-9), default=0.0)
        return scan + margin if time > scan + 1e-9 else max(scan - margin, start)
