"""Online change: a controller of an edited file takes over from the running one, between two scans.

A block whose keys are the same, or differ only in parameters, carries on with its whole state. Any other is
started afresh from what is there, with what it keeps across a restart. The loops on either side of such a
block are aligned again, so that nothing bumps.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Final

from loopwright.blocks.supervision.interlock import Interlock
from loopwright.core.component import Refused
from loopwright.core.device import Input, Instrument, Output
from loopwright.core.durations import NS, to_ns
from loopwright.engine.continuity.memory import Memory, Record, load_feedback, save_feedback
from loopwright.engine.continuity.succession import hold_back, restrain_heirs, same_hardware, to_manual
from loopwright.engine.outputs.output import Arbiter
from loopwright.engine.scan.controller import Controller, Sample
from loopwright.plantfile.dataflow import is_loop, loops_behind, upstream
from loopwright.plantfile.layout import Role
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.validation import tunable_keys

_COSMETIC: Final = ("label", "description", "unit", "safe", "bad_for")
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


class Handover:
    """Building one changes nothing, and may be done while the old controller is scanning."""

    def __init__(self, old: Memory, new: Memory) -> None:
        self.old, self.new = old, new
        before, after = old.controller.plant, new.controller.plant
        self.same_devices = {
            name
            for name in after.layout.devices
            if name in before.layout.devices
            and after.layout.entries[name].raw == before.layout.entries[name].raw
        }
        was, now = definitions(before), definitions(after)
        self._same_tags = {tag for tag in now if was.get(tag) == now[tag]}
        self._same_tags |= {
            tag
            for tag in after.layout.outlets
            if tag not in now and tag in before.layout.outlets and tag not in was
        }
        self._kin = {
            name for name in new.shapes if name in old.shapes and old.family(name) == new.family(name)
        }
        self._alike = {name for name in new.shapes if self._is_alike(name)}
        self._resumed = self._loops_beside(new.shapes.keys() - self._alike, now.keys() - self._same_tags)
        self._moves = same_hardware(before.layout, after.layout)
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
        by_name = [tag] if tag in self.new.controller.arbiters else []
        if tag in self._same_tags:
            return by_name
        return list(dict.fromkeys([*(heir for old, heir in self._moves if old == tag), *by_name]))

    def check(self) -> None:
        """Raises Refused if the change would let go of a tripped interlock's output, or of a test."""
        old, new = self.old.controller, self.new.controller
        if run := old.bumps.run:
            raise Refused(f"a test of {run.loop} is under way; wait for it, or end it by setting the mode")
        for name, block in old.wiring.blocks.items():
            if isinstance(block, Interlock) and block.tripped:
                heir = new.wiring.blocks.get(name)
                if not isinstance(heir, Interlock):
                    raise Refused(f"{name} is tripped, and the new file does not have it; reset it first")
                remaining = (one for tag in block.config.outputs for one in self._heirs(tag))
                if freed := next((tag for tag in remaining if tag not in heir.config.outputs), None):
                    raise Refused(
                        f"{name} is tripped, and the new file takes {freed} from it; reset it first"
                    )

    def carry_out(self, time_ns: int, samples: Iterable[Sample]) -> None:
        """`samples` are from the devices that are new or changed. The old controller is only read."""
        old, new = self.old.controller, self.new.controller
        for task, config in new.plant.tasks.items():
            same = task in old.slots and old.plant.tasks[task].period == config.period
            new.slots[task] = old.slots[task] if same else time_ns // to_ns(config.period)
        new.wiring.reports[:0] = old.wiring.reports
        self._carry_signals()
        self._carry_outputs()
        carried = {name for name in self.new.shapes if name in self._kin and self._carry_block(name)}
        for block in new.wiring.blocks.values():
            if isinstance(block, Instrument):
                block.now = time_ns / NS
        new.wiring.refresh_parameters()
        new.take(self._without_what_is_stale(sample) for sample in samples)
        for tag, arbiter in new.arbiters.items():
            if tag not in self._same_tags:
                arbiter.settle_at_start()
        self._carry_forces()
        for tag, before in old.arbiters.items():
            for heir in () if tag in self._same_tags else self._heirs(tag):
                self._succeed(before, heir)
        restrain_heirs(
            self.new,
            {name: self.old.record(name, dynamic=False) for name in self.old.shapes if name not in self._kin},
            [name for name in self.new.shapes if name not in self._kin],
        )
        new.alarms.restore(old.alarms.snapshot())
        new.replan()
        moved = {
            loop
            for tag in new.arbiters.keys() - self._same_tags
            for loop in loops_behind(new.plant.layout, new.plant.graph, tag)
        }
        new.start_blocks(carried, resumed=dict.fromkeys(self._resumed | moved, 0.0))
        for tag, before in old.arbiters.items():
            for heir in self._heirs(tag) if before.stopped and tag not in self._same_tags else ():
                new.arbiters[heir].decline_share("it has been edited")
        self._carry_copies()

    def _without_what_is_stale(self, sample: Sample) -> Sample:
        """A new driver's first reading may be older than what the old driver has read or written since."""
        arbiters = self.new.controller.arbiters
        running = {tag for tag in self._same_tags if tag in arbiters and arbiters[tag].command is not None}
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
        for tag, arbiter in new.arbiters.items():
            if tag in self._same_tags and (before := old.arbiters.get(tag)):
                arbiter.restore(before.snapshot() | {"free": False, "writer_faulted": False})
                load_feedback(arbiter.feedback, save_feedback(before.feedback))
                self._keep_attended(before, arbiter)

    def _keep_attended(self, before: Arbiter, arbiter: Arbiter) -> None:
        if before.writer and not arbiter.writer:
            arbiter.make_safe()
            message = "nothing writes it any more, so it goes safe"
            self.new.controller.wiring.reports.append(("warning", arbiter.tag.name, message))

    def _succeed(self, before: Arbiter, tag: str) -> None:
        """An output that has been renamed, moved or rescaled has just been read back."""
        new = self.new.controller
        arbiter, forced = new.arbiters[tag], before.forced is not None
        self._keep_attended(before, arbiter)
        if before.stopped:
            arbiter.doubt_entries()
        if before.stopped or (isinstance(before.safe, bool) and before.command == before.safe):
            arbiter.make_safe()  # the read-back may be older than the stop
        if before.is_overridden:
            arbiter.disown(was_forced=forced)
        was_running = forced or not before.is_at_rest(before.command)
        is_idle = arbiter.command is None or arbiter.is_at_rest(arbiter.command)
        if before.stopped or (was_running and is_idle and not arbiter.is_ideal):
            for loop in hold_back(new, tag, "it has been edited"):
                to_manual(new, loop)

    def _carry_block(self, name: str) -> bool:
        """Gives whether it carries on with its whole state."""
        old, new = self.old.controller, self.new.controller
        record, block = self.old.record(name), new.wiring.blocks[name]
        config = self.new.config_for(name, record)
        if name in self._alike and name in old.faulted:
            new.guard(name, lambda: block.recall(self.new.kept_for(name, record)))
            block.config = config
            block.configure()
            new.mark_faulted(name, old.faulted[name])
            return False
        if name in self._alike:
            return new.guard(name, lambda: self._carry_whole(name, record, config))

        def recall() -> None:
            block.config = config
            block.configure()
            block.recall(self.new.kept_for(name, record))

        new.guard(name, recall)
        return False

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
        if edits := self.new.edits(name, record):
            block.amend(edits)

    def _carry_forces(self) -> None:
        old, new = self.old.controller, self.new.controller
        for tag, force in old.forces.listed().items():
            try:
                if tag not in self._same_tags:
                    raise Refused("its tag has changed")
                new.forces.force(tag, force["value"], force["left"])
            except Refused as refusal:
                if tag in new.arbiters:
                    new.arbiters[tag].force(None)
                new.wiring.reports.append(("warning", tag, f"its force has ended: {refusal}"))
        new.forces.impose()


def _effective(controller: Controller, name: str) -> Mapping[str, object]:
    """The block's parameters as they are in force."""
    entry = controller.wiring.contexts[name].entry
    keys = {**entry.raw, **controller.tuner.changes.get(name, {})}
    return {key: keys[key] for key in keys.keys() & tunable_keys(entry.cls.Config)}
