"""The scenario `found` in virtual time, with what the real run needs in order to keep to its timing."""

from loopwright.core.durations import NS
from loopwright.engine import Simulation
from loopwright.simulation.whole_runtime import WholeRuntime
from real_world.traces import Traces

SCENARIO = "found"


class VirtualRun:
    def __init__(self, plant):
        self.plant, self.traces = plant, Traces()
        self.starts = []
        """When the controller was started again."""
        self._first_scans = [0.0]
        simulation = Simulation(plant, SCENARIO, self._watched)
        self._outputs = {tag: simulation.wiring.actual[tag] for tag in plant.layout.outlets}
        for tag, signal in self._outputs.items():
            self.traces.note(tag, 0.0, signal.value)
        simulation.finish()
        self.broken = {breach.invariant for breach in simulation.breaches}

    def _watched(self, *arguments):
        side = WholeRuntime(*arguments)
        world, start, write, drop = side.world, side.start, side.world.write, side.world.drop

        def noting(move):
            def move_and_note(tag, value):
                move(tag, value)
                self.traces.note(tag, world.clock_ns() / NS, self._outputs[tag].value)

            return move_and_note

        def start_and_watch():
            start()
            pc, boot, on_start = side.pc, side.pc._boot, side.pc.on_start
            pc._boot = lambda: (self.starts.append(pc.now_ns / NS), boot())
            pc.on_start = lambda new: (self._first_scans.append(pc.now_ns / NS), on_start(new))

        world.write, world.drop, side.start = noting(write), noting(drop), start_and_watch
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
