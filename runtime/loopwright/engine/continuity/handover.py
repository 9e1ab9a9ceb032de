"""Online change: a controller of an edited file takes over from the running one, between two scans.

A block whose keys are the same, or differ only in parameters, carries on with its whole state. So does an
output that is the same value of the hardware. `take_over` treats the rest as it does after a restart. The
loops on either side of a block that starts afresh are aligned again, so that nothing bumps.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.core.device import Input, Instrument, Output
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Change
from loopwright.engine.continuity.memory import Memory, Record, load_feedback, save_feedback
from loopwright.engine.continuity.output_records import same_places
from loopwright.engine.continuity.record_names import OUTPUTS
from loopwright.engine.continuity.take_over import Past, take_over
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile.dataflow import is_loop, loops_behind, upstream
from loopwright.plantfile.layout import Role
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.validation import tunable_keys

_COSMETIC: Final = ("label", "description", "unit", "safe", "bad_for", "restart")
_PACING: Final = ("label", "description", "task", "poll", "timeout", "stale_after", "pause")


def definitions(plant: Plant) -> dict[str, tuple[object, ...]]:
    """For each device tag, what makes it that value of the hardware: its device's keys, then its own."""
    found: dict[str, tuple[object, ...]] = {}
    for name, device in plant.layout.devices.items():
        raw = plant.layout.entries[name].raw
        shared = [raw.get(key) for key in ("type", "link", "unit_id", "order", "profile", "broker", "node")]
        points: list[Input | Output] = [*device.inputs, *device.outputs]
        for point in points:
            keys: Any = raw
            for key in point.path:
                keys = keys[key]
            own = (
                {key: value for key, value in keys.items() if key not in _COSMETIC}
                if isinstance(keys, dict)
                else keys
            )
            found[point.port.name] = (shared, point.path[0], own)
    return found


def _without_words(keys: object) -> object:
    """A new label is no reason for a new driver."""
    if not isinstance(keys, Mapping):
        return keys
    return {
        key: _without_words(value)
        for key, value in keys.items()
        if not (key in ("label", "description") and isinstance(value, str))
    }


class Handover:
    """Building one changes nothing, and may be done while the old controller is scanning."""

    def __init__(self, old: Memory, new: Memory) -> None:
        self.old, self.new = old, new
        before, after = old.controller.plant, new.controller.plant
        self.same_devices = {
            name
            for name in after.layout.devices
            if name in before.layout.devices
            and _without_words(after.layout.entries[name].raw)
            == _without_words(before.layout.entries[name].raw)
        }
        was, now = definitions(before), definitions(after)
        self._same_tags = {tag for tag in now if was.get(tag) == now[tag]}
        self._same_tags |= {
            tag
            for tag in after.layout.outlets
            if tag not in now and tag in before.layout.outlets and tag not in was
        }
        self._alike = {name for name in new.shapes if self._is_alike(name)}
        self._resumed = self._loops_beside(new.shapes.keys() - self._alike, now.keys() - self._same_tags)
        self._moves = same_places(old.places, new.places)
        self.retired = self._retired()
        """For each old device, the outputs that are no more, with their safe values."""
        self.inherited = self._inherited()
        """For an old device and a new or changed one, the outputs that pass between them as they are."""

    def _is_alike(self, name: str) -> bool:
        old, new = self.old.controller, self.new.controller
        if self.old.shapes.get(name) != self.new.shapes[name] and not self._is_only_repaced(name):
            return False
        ports = [[(one.name, one.port.kind) for one in each.ports_of[name]] for each in (old, new)]
        answers = [len(each.wiring.contexts[name].answers) for each in (old, new)]
        return ports[0] == ports[1] and answers[0] == answers[1]

    def _is_only_repaced(self, name: str) -> bool:
        """An instrument's state is in seconds, and means the same however often its device is asked."""
        layouts = [one.controller.plant.layout for one in (self.old, self.new)]
        if not all(name in layout.devices for layout in layouts):
            return False
        was, now = (
            {key: value for key, value in layout.entries[name].raw.items() if key not in _PACING}
            for layout in layouts
        )
        return was == now

    def _loops_beside(self, restarted: set[str], tags: set[str]) -> set[str]:
        plant = self.new.controller.plant
        layout, graph = plant.layout, plant.graph
        found = {
            loop
            for name in restarted
            if name in graph
            and not is_loop(layout, name)
            and self.new.controller.wiring.contexts[name].answers
            for loop in loops_behind(layout, graph, name)
        }
        for loop in (name for name in plant.order if name in self._alike and is_loop(layout, name)):
            behind = list(upstream(graph, loop, lambda one: not is_loop(layout, one)))
            steps = [one for one in behind if not is_loop(layout, one)]
            reads = {
                read.name
                for step in (loop, *steps)
                if step in layout.entries
                for _, read in layout.entries[step].reads
            }
            # An outer loop that starts or is aligned may move this one's set point.
            if not (restarted.isdisjoint(behind) and found.isdisjoint(behind) and tags.isdisjoint(reads)):
                found.add(loop)
        return found

    def _retired(self) -> dict[str, dict[str, float | bool]]:
        """One whose register another tag has taken over is not retired, but renamed."""
        kept = self._same_tags | {tag for tag, _ in self._moves}
        return {
            name: {
                one.port.name: one.safe
                for one in device.outputs
                if one.port.name not in kept and one.safe is not None
            }
            for name, device in self.old.controller.plant.layout.devices.items()
            if name not in self.same_devices
        }

    def _inherited(self) -> dict[tuple[str, str], list[str]]:
        before, after = (one.controller.plant.layout for one in (self.old, self.new))
        found: dict[tuple[str, str], list[str]] = {}
        for name in after.devices.keys() - self.same_devices:
            for tag in (one.port.name for one in after.devices[name].outputs):
                if tag in self._same_tags:
                    found.setdefault((before.owner(tag), name), []).append(tag)
        return found

    def _heirs(self, tag: str) -> list[str]:
        """The new outputs that have this old one's register or its name."""
        by_name = [tag] if tag in self.new.controller.outputs else []
        if tag in self._same_tags:
            return by_name
        return list(dict.fromkeys([*(heir for old, heir in self._moves if old == tag), *by_name]))

    def check(self) -> None:
        """Raises Refused if the change would let go of a tripped interlock's output, or of a test."""
        old, new = self.old.controller, self.new.controller
        if run := old.bumps.run:
            raise Refused(f"a test of {run.loop} is under way; wait for it, or end it by setting the mode")
        for name in (name for name, interlock in old.interlocks.items() if interlock.tripped):
            if name not in new.interlocks:
                raise Refused(f"{name} is tripped, and the new file does not have it; reset it first")
            held, holds = (one.plant.layout.entries[name].config.outputs for one in (old, new))
            if freed := next((heir for tag in held for heir in self._heirs(tag) if heir not in holds), None):
                raise Refused(f"{name} is tripped, and the new file takes {freed} from it; reset it first")

    def carry_out(self, time_ns: int, samples: Iterable[Sample]) -> None:
        """`samples` are from the devices that are new or changed. The old controller is only read."""
        old, new = self.old.controller, self.new.controller
        for task, config in new.plant.tasks.items():
            same = task in old.slots and old.plant.tasks[task].period == config.period
            new.slots[task] = old.slots[task] if same else time_ns // to_ns(config.period)
        new.wiring.reports[:0] = old.wiring.reports
        self._carry_signals()
        self._carry_outputs()
        for name in self.new.shapes:
            if name in self._alike:
                self._carry_block(name)
        for block in new.wiring.blocks.values():
            if isinstance(block, Instrument):
                block.now = time_ns / NS
        new.forces.succeed(old.forces, self._same_tags)
        new.alarms.restore(old.alarms.snapshot())
        moved = {
            loop
            for tag, one in new.outputs.items()
            if tag not in self._same_tags
            for loop in one.policy.loops
        }
        past = Past(
            {name: self.old.record(name, dynamic=False) for name in (*self.old.shapes, OUTPUTS)},
            reason="reload",
            unchanged=self._alike | self._same_tags,
            realigned=self._resumed | moved,
        )
        take_over(self.new, [self._without_what_is_stale(sample) for sample in samples], past)
        self._carry_copies()

    def _without_what_is_stale(self, sample: Sample) -> Sample:
        """A new driver's first reading may be older than what the old driver has read or written since."""
        outputs = self.new.controller.outputs
        running = {tag for tag in self._same_tags if tag in outputs and outputs[tag].command is not None}
        return sample._replace(
            fresh=sample.fresh and sample.device not in self._alike,
            reports=[
                one._replace(value=None) if one.tag in running and not one.was_reset else one
                for one in sample.reports
            ],
        )

    def _carry_signals(self) -> None:
        old, new = self.old.controller, self.new.controller
        layout = new.plant.layout
        for name, signal in new.signals.items():
            declared = layout.signals[name]
            of_a_model = declared.role is Role.MODEL_PORT and name in old.signals
            if name in self._same_tags or of_a_model or declared.owner in self.same_devices:
                signal.value, signal.quality = old.forces.real(name)
        for name, signal in new.wiring.channels.items():
            if earlier := old.wiring.channels.get(name):
                signal.value, signal.quality = earlier.value, earlier.quality

    def _carry_copies(self) -> None:
        old, new = self.old.controller, self.new.controller
        for task, copies in new.wiring.previous.items():
            for name, (_, copy) in copies.items():
                if pair := old.wiring.previous.get(task, {}).get(name):
                    copy.value, copy.quality = pair[1].value, pair[1].quality

    def _carry_outputs(self) -> None:
        old, new = self.old.controller, self.new.controller
        for name, facts in new.outputs.devices.items():
            if name in self.same_devices:
                facts.unconfirmed, facts.not_kept = (
                    old.outputs.devices[name].unconfirmed,
                    old.outputs.devices[name].not_kept,
                )
        for tag, output in new.outputs.items():
            if tag in self._same_tags and (before := old.outputs.get(tag)):
                # A new driver knows nothing of a write that is on its way.
                is_same_driver = new.plant.layout.owner(tag) in self.same_devices
                output.restore(before.snapshot() | ({} if is_same_driver else {"sent": None}))
                load_feedback(output.feedback, save_feedback(before.feedback))
                output.leave_short_path()
                output.tell_writer(held=before.feedback.held)

    def _carry_block(self, name: str) -> None:
        old, new = self.old.controller, self.new.controller
        record, block = self.old.record(name), new.wiring.blocks[name]
        config = self.new.config_for(name, record)
        if name in old.faulted:
            new.guard(name, lambda: block.recall(self.new.kept_for(name, record)))
            block.config = config
            block.configure()
            new.mark_faulted(name, old.faulted[name])
        else:
            new.guard(name, lambda: self._carry_whole(name, record, config))

    def _carry_whole(self, name: str, record: Record, config: Any) -> None:
        old, new = self.old.controller, self.new.controller
        block, keys = new.wiring.blocks[name], [_effective(one, name) for one in (old, new)]
        retuned = keys[0] != keys[1]
        if retuned or config is not block.config:
            block.config = old.wiring.blocks[name].config if retuned else config
            block.configure()
        self.new.load_dynamic(name, record, answers=True)
        if isinstance(block, Instrument):  # its tags are among its ports, and may be forced
            for signal in new.ports_of[name]:
                signal.value, signal.quality = old.forces.real(signal.name)
        if retuned:
            block.retune(config)
        else:
            block.config = config
        edits = self.new.edits(name, record)
        if edits and name in new.wiring.loops:
            new.wiring.loops[name].take_edits(edits)
        elif edits:
            block.recall(block.retain() | edits)
        if keys[0].get("value") != keys[1].get("value"):  # as good as setting it
            new.outputs.free(Change(f"{name}.value", keys[0].get("value"), keys[1].get("value")))


def _effective(controller: Controller, name: str) -> Mapping[str, object]:
    """The block's parameters as they are in force."""
    entry = controller.wiring.contexts[name].entry
    keys = {**entry.raw, **controller.tuner.changes.get(name, {})}
    return {key: keys[key] for key in keys.keys() & tunable_keys(entry.cls.Config)}
