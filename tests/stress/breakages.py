"""Deliberate faults in the engine, each of which one of the built-in invariants must catch."""

import contextlib
import inspect
import pkgutil
import textwrap
from typing import NamedTuple


class Breakage(NamedTuple):
    function: str
    """As `module:Class.method`."""
    old: str
    new: str
    """What takes the place of `old` in the function's source."""
    invariant: str
    events: str
    """For the plant in test_breakages.py. They come after its start-up, which ends at 9 s."""

    @contextlib.contextmanager
    def applied(self):
        function = pkgutil.resolve_name(f"loopwright.{self.function}")
        source, sound = textwrap.dedent(inspect.getsource(function)), function.__code__
        assert source.count(self.old) == 1, f"{self.function} has changed; write this breakage again"
        made = {}
        exec(source.replace(self.old, self.new), function.__globals__, made)
        function.__code__ = made[function.__name__].__code__
        try:
            yield
        finally:
            function.__code__ = sound


_TRIP = "{at: 12s, set: {stat.value: true}}, {at: 20s, set: {stat.value: false}}"

BREAKAGES = {
    "a device is sent half of each number": Breakage(
        "engine.scan.controller:Controller.demand",
        "[output.command for",
        "[output.command / 2 if type(output.command) is float else output.command for",
        "moves-are-traced",
        "",
    ),
    "a stop writes no safe value": Breakage(
        "engine.io.connections:Connections.leave",
        "await write_all(self._plant, drivers, values, late)",
        "{}",
        "trips-are-written",
        "{at: 12s, stop: 5s}",
    ),
    "an output that is free overlooks a trip": Breakage(
        "engine.outputs.output:Output.step",
        "if tripped.value or tripped.quality is BAD:",
        "if False:",
        "trips-are-written",
        _TRIP,
    ),
    "a bad value is held for ever": Breakage(
        "engine.outputs.output:Output._decide",
        "self.bad_ns + elapsed_ns",
        "0",
        "trips-are-written",
        "{at: 12s, sensor: {LT: 20s}}",
    ),
    "a bad input trips nothing": Breakage(
        "blocks.supervision.condition:Condition.step",
        "self._on_bad",
        "False",
        "trips-are-written",
        "{at: 12s, outage: {rack: 15s}}",
    ),
    "a trip is not stored": Breakage(
        "blocks.supervision.interlock:Interlock.retain",
        '"tripped": self._tripped.value',
        '"tripped": False',
        "stops-hold",
        _TRIP + ", {at: 25s, crash: 2s}",
    ),
    "a latched trip resets itself": Breakage(
        "blocks.supervision.interlock:Interlock.step", " and not self._latched", "", "stops-hold", _TRIP
    ),
    "a stop does not hold a motor that has run": Breakage(
        "blocks.supervision.motor:Motor.enter",
        '"stop" in entries',
        "False",
        "stops-hold",
        "{at: 12s, set: {fan.stop: true}}",
    ),
    "the reset of a device goes unnoticed": Breakage(
        "engine.io.health:OutputHealth.record_read_back",
        "self._find(tag, found, was_reset=True)",
        "pass",
        "nothing-restarts",
        "{at: 12s, power_cycle: {rack: 5s}}",
    ),
    "a start forgets that the outputs were left safe": Breakage(
        "engine.continuity.take_over:_TakeOver._hold_back",
        "if output.policy.resumes and",
        "if True and",
        "nothing-restarts",
        "{at: 12s, stop: 5s}",
    ),
    "a switch whose value went bad does not wait": Breakage(
        "engine.outputs.output:Output.time_bad_request",
        'self.wait(Upset.BAD_VALUE, "its value went bad")',
        "pass",
        "nothing-restarts",
        "{at: 12s, sensor: {LT: 10s}}",
    ),
    "an order that failed is kept": Breakage(
        "engine.outputs.output:Output._order",
        "self.cast(value)",
        "self.command if self.link is BAD and self.command is not None else self.cast(value)",
        "no-late-orders",
        "{at: 12s, outage: {rack: 10s}}, {at: 13s, set: {HAND: 70}}",
    ),
    "the permissives of an interlock are ignored": Breakage(
        "engine.outputs.facts:OutputFacts.gate",
        "in self.gates:",
        "in ():",
        "starts-are-permitted",
        "{at: 12s, set: {ready.value: false, HAND: 0}}, {at: 20s, set: {HAND: 50}, refused: true}",
    ),
    "a motor does not rest": Breakage(
        "blocks.supervision.motor:Motor._is_ready",
        "self._off_ns >= to_ns(self.config.min_off) and",
        "",
        "starts-are-permitted",
        "{at: 12s, set: {fan.stop: true}}, {at: 14s, set: {fan.start: true}}",
    ),
    "a silent device's inputs never go bad": Breakage(
        "engine.io.health:InputHealth.at",
        "quality = BAD",
        "quality = UNCERTAIN",
        "good-means-good",
        "{at: 12s, outage: {rack: 20s}}",
    ),
    "a filter calls every result good": Breakage(
        "blocks.relay:Converter.step",
        "*self.convert(self._taken, quality, tick)",
        "self.convert(self._taken, quality, tick)[0], Quality.GOOD",
        "good-means-good",
        "{at: 12s, sensor: {LT: 5s}}",
    ),
    "a loop controls on a bad measurement": Breakage(
        "blocks.loop_modes:Modes._decide",
        "pv_usable = measured.usable()",
        "pv_usable = True",
        "good-means-good",
        "{at: 12s, sensor: {LT: 5s}}",
    ),
    "a latch is not stored": Breakage(
        "core.block:Block.recall",
        "in self.retained:",
        "in ():",
        "good-means-good",
        _TRIP + ", {at: 25s, stop: 2s}",
    ),
    "the store is never synced": Breakage(
        "storage.database:Database._migrate",
        "synchronous = FULL",
        "synchronous = OFF",
        "stored-means-stored",
        "{at: 12s, set: {L.sp: 60}}, {at: 15s, crash: 2s}",
    ),
    "a command is answered before its block is stored": Breakage(
        "processes.control.store_feed:StoreFeed.touch",
        "self._known.intersection(map(owner, names))",
        "()",
        "stored-means-stored",
        "{at: 12s, set: {L.sp: 60, L.kp: 3, smooth.time: 7s}}, {at: 12.05s, crash: 2s}",
    ),
    "a reload starts every block afresh": Breakage(
        "engine.continuity.handover:Handover._is_alike",
        "return ports[0] == ports[1] and",
        "return False and",
        "edits-are-local",
        "{at: 12s, reload: {blocks.seen.label: edited}}",
    ),
    "the record leaves out commands": Breakage(
        "engine.continuity.flight:Recorder.scan", "in outcome.commands", "in ()", "edits-are-local", ""
    ),
    "a reset frees no output": Breakage(
        "engine.scan.operations:_reset_output",
        "output.release()",
        "pass",
        "control-returns",
        "{at: 12s, stop: 5s}",
    ),
    "an output waits with no alarm": Breakage(
        "engine.scan.alarms:Alarms._conditions",
        "in self._why.stopped_outputs():",
        "in ():",
        "control-returns",
        "{at: 12s, stop: 5s}",
    ),
    "the outputs of a silent device stay good": Breakage(
        "engine.io.health:OutputHealth.record_outage",
        'self._fail(self._tags, "")',
        "pass",
        "shown-is-true",
        "{at: 12s, outage: {rack: 20s}}, {at: 13s, set: {HAND: 70}}",
    ),
    "a silent device is shown as answering": Breakage(
        "engine.scan.controller:Controller.take",
        "status.value = online",
        "status.value = True",
        "shown-is-true",
        "{at: 12s, outage: {rack: 20s}}",
    ),
}
