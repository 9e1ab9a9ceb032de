"""Taking over from an earlier controller. A restart, a reload and a restore are this one procedure.

1. Each block gets back its parameters and its durable state.
2. The outputs take the devices' read-backs, just as when a device returns from an outage.
3. Each output is compared with its stored facts. It may owe its safe value, or have to wait for a command.
4. A block that may be the heir of one that has gone, under a new name, starts nothing.
5. Each block whose dynamic state is still true gets that back. The others start from what was found.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from loopwright.core.block import Block
from loopwright.core.roles import MANUAL
from loopwright.core.signals import BAD, JUST_NOW
from loopwright.core.text import show_value
from loopwright.core.upsets import Upset
from loopwright.engine.continuity.memory import Memory, Record
from loopwright.engine.continuity.output_records import EMPTY, StoredOutput, same_places, stored_outputs
from loopwright.engine.continuity.record_names import ALARMS, OUTPUTS
from loopwright.engine.outputs.output import Output
from loopwright.engine.outputs.policy import WAITS
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile.dataflow import blocks_behind
from loopwright.plantfile.layout import Role


@dataclass(frozen=True)
class Past:
    """What the earlier controller has left."""

    records: Mapping[str, Record] = field(default_factory=dict)
    ages: Mapping[str, float] = field(default_factory=dict)
    """The seconds since each record was known to be true."""
    left_safe: bool = False
    """The safe values have been written since, except to those `unwritten`."""
    doubt: str | None = None
    """Why a trip or a command may be missing from it."""
    reason: Literal["restart", "reload", "restore"] = "restart"
    unwritten: Collection[str] = ()
    unchanged: Collection[str] = ()
    """In a reload, the blocks and outputs that have been given their whole state already."""
    realigned: Collection[str] = ()
    """Those of these blocks that must take up from their neighbours again."""


def take_over(memory: Memory, samples: Iterable[Sample], past: Past) -> None:
    """In place of `Controller.start`."""
    _TakeOver(memory, past).carry_out(samples)


class _TakeOver:
    def __init__(self, memory: Memory, past: Past) -> None:
        self._memory, self._past, self._controller = memory, past, memory.controller
        self._wiring = wiring = memory.controller.wiring
        self._is_reload = past.reason == "reload"
        blocks = {name: one for name, one in past.records.items() if name not in (OUTPUTS, ALARMS)}
        self._kept = {
            name: one
            for name, one in blocks.items()
            if name in wiring.blocks and memory.is_of_family(name, one)
        }
        self._gone = {name: one for name, one in blocks.items() if name not in self._kept}
        self._outputs_record = past.records.get(OUTPUTS, EMPTY)
        self._put_in_manual: set[str] = set()

    def _say(self, level: str, source: str, message: str) -> None:
        self._wiring.reports.append((level, source, message))

    def carry_out(self, samples: Iterable[Sample]) -> None:
        controller, past = self._controller, self._past
        for name in self._kept:
            if name not in past.unchanged:
                controller.guard(name, partial(self._recall, name))
        self._wiring.refresh_parameters()
        controller.take_first(samples, running=past.unchanged)
        if past.doubt:
            self._distrust_store(past.doubt)
        self._take_up_outputs()
        self._restrain_heirs()
        if self._is_reload:
            running = [name for name in past.unchanged if name not in controller.faulted]
            resumed = dict.fromkeys(past.realigned, 0.0)
        else:
            resumed = self._finish_restart()
            running = list(resumed)
        controller.start_blocks(set(running), resumed)

    # Blocks

    def _recall(self, name: str) -> None:
        memory, block, record = self._memory, self._wiring.blocks[name], self._kept[name]
        block.config = memory.config_for(name, record)
        block.configure()
        kept = memory.kept_for(name, record)
        for key, words in () if self._is_reload else block.fleeting.items():
            if key not in kept:
                continue
            if kept[key] and words:
                names = ", ".join(kept[key]) if isinstance(kept[key], dict) else ""
                self._say("warning", name, f"{words.format(names)} has ended with the restart")
            kept[key] = memory.initial(name)[key]
        block.recall(kept)

    def _to_manual(self, name: str, *, at_rest: bool = False) -> None:
        if name not in self._controller.faulted or self._is_reload:
            self._wiring.loops[name].start_in_manual(at_rest=at_rest)
            self._put_in_manual.add(name)

    def _distrust_store(self, doubt: str) -> None:
        self._say("error", "store", f"{doubt}; loops start in manual, and latching interlocks tripped")
        for name in self._wiring.loops:
            self._to_manual(name)
        for interlock in self._wiring.interlocks.values():
            if interlock.latches and not interlock.tripped:
                interlock.assume_tripped("it may have been before the restart", causes_may_stand=False)

    def _restrain_heirs(self) -> None:
        """A block is known only by its name, so a new one may be any of its family that has gone."""
        memory, plant = self._memory, self._controller.plant
        lost = {record["family"]: name for name, record in self._gone.items() if _was_told(record)}
        new = (name for name in self._wiring.blocks if name not in self._kept)
        heirs = {name: lost[memory.family(name)] for name in new if memory.family(name) in lost}
        for name, forebear in heirs.items():
            if name in self._wiring.interlocks:
                why = f"it may be {forebear}, which was tripped"
                self._wiring.interlocks[name].assume_tripped(why, causes_may_stand=True)
            elif name in self._wiring.loops:
                self._to_manual(name, at_rest=True)
        for tag, output in self._controller.outputs.items() if heirs else ():
            heir = next((one for one in blocks_behind(plant.layout, plant.graph, tag) if one in heirs), None)
            if heir and _is_idle(output):
                upset = Upset.EDIT if heir in self._wiring.loops else Upset.DOUBT
                output.wait(upset, f"{heir} knows nothing of what {heirs[heir]} was told")

    def _finish_restart(self) -> dict[str, float]:
        """Gives the blocks that have their dynamic state back, each with its age."""
        controller, memory, past = self._controller, self._memory, self._past
        for name, record in self._gone.items():
            if record["kept"].get("tripped"):
                self._say("warning", name, "it was tripped, and is no longer in the file")
        for tag in self._outputs_record["forced"]:
            self._say("warning", tag, "its force has ended with the restart")
        for name, out in self._outputs_record.get("tested", {}).items():
            self._say(
                "warning",
                name,
                f"its test has ended with the restart; before the test its output was {out:g}",
            )
        ages = {name: past.ages[name] for name in self._kept if self._is_fresh(name)}
        for name in ages:
            controller.guard(name, partial(memory.load_dynamic, name, self._kept[name], answers=False))
        for name, loop in self._wiring.loops.items():
            if loop.mode.value == MANUAL and loop.out.quality is not BAD:
                loop.operate({"out": loop.out.value})  # a move towards an entry goes no further
            self._name_what_differs_from_file(name)
        alarms = past.records.get(ALARMS, {})
        controller.alarms.recall(
            {name: [*one[:2], one[2] | {"shelved": 0.0}] for name, one in alarms.items()}
        )
        counts = f"{len(self._kept)} blocks remembered, {len(ages)} with their dynamic state"
        self._say("info", "store", f"warm start: {counts}")
        return ages

    def _name_what_differs_from_file(self, name: str) -> None:
        for key in ("sp",) if name in self._put_in_manual else ("sp", "mode"):
            now, filed = self._wiring.blocks[name].retain()[key], self._memory.initial(name)[key]
            if filed not in (None, now):
                self._say("info", name, f"{key} stays {show_value(now)}; the file has {show_value(filed)}")

    def _is_fresh(self, name: str) -> bool:
        """A block with no state works its result out afresh: on a slow task, the old one would pass for good.

        So would that of a user's own block, which has no `resume`, where an input has gone bad.
        """
        block, context = self._wiring.blocks[name], self._wiring.contexts[name]
        is_young = 0 <= self._past.ages.get(name, -1) <= self._controller.plant.header.records.fresh_for
        return (
            is_young
            and bool(block.state)
            and context.entry.section == "blocks"
            and not (self._past.doubt or name in self._put_in_manual or name in self._controller.faulted)
            and not (
                block.starts_from_output
                and (context.answers or any(context.entry.tags()) or block.engine_role)
            )
            and not (context.supervised and type(block).resume is Block.resume and self._has_bad_input(name))
            and self._memory.fits(name, self._kept[name])
        )

    def _has_bad_input(self, name: str) -> bool:
        plant = self._controller.plant
        layout, names = plant.layout, (name, *blocks_behind(plant.layout, plant.graph, name))
        reads = {read.name for one in names for _, read in layout.entries[one].reads} & layout.signals.keys()
        return any(
            layout.signals[one].role is Role.INPUT and not self._wiring.signals[one].usable() for one in reads
        )

    # Outputs

    def _take_up_outputs(self) -> None:
        outputs, stored = self._controller.outputs, stored_outputs(self._outputs_record)
        places = self._outputs_record.get("places", {})
        moves = same_places(places, self._memory.places)
        forebears: dict[str, dict[str, StoredOutput]] = {tag: {} for tag in outputs}
        for old, new in (*((tag, tag) for tag in stored if tag in outputs), *moves):
            forebears[new][old] = stored[old]
        for tag, output in outputs.items():
            if tag in self._past.unchanged:
                self._keep_attended(output, stored[tag])
                continue
            for before in forebears[tag].values() or [None] * (not self._is_reload):
                self._take_up(output, before)
            if not self._is_reload:  # nothing says since when it has been as it is
                output.feedback.moved_ns = JUST_NOW
        for output in outputs.values():
            _drop_resumed(output.waiting, output.policy.resumes)
        for driven in outputs.motors.values():
            _drop_resumed(driven.motor.waiting, driven.resumes)
        succeeded = {old for old, _ in moves} | (outputs.keys() - places.keys())
        for tag, last in self._outputs_record["commands"].items():
            is_left_on = not self._past.left_safe or tag in self._past.unwritten
            if tag not in succeeded and is_left_on and last is not None and not self._is_reload:
                where = "its old place" if tag in outputs else "it"
                message = f"{where} is no longer in the file, and was not made safe"
                message += f"; it may still be {show_value(last)}"
                self._say("warning", tag, message)

    def _keep_attended(self, output: Output, before: StoredOutput) -> None:
        if before.had_writer and not output.writer:
            output.waiting.clear()
            output.make_safe()
            self._say("warning", output.name, "nothing writes it any more, so it goes safe")

    def _take_up(self, output: Output, before: StoredOutput | None) -> None:
        """`before` is None for an output that the store does not know."""
        past, found = self._past, output.command
        # A trip value is where a start begins, so it needs the permissives even if that was not stored.
        output.parked |= found is not None and output.is_one_of(
            found, *(value for _, value in output.holders)
        )
        if past.reason == "restore" and output.writer and output.policy.has_entries:
            output.make_safe()
            self._hold_back(output, Upset.DOUBT, "the store was restored", surely=True)
            return
        is_disturbed = self._is_disturbed(output, before)
        if before is not None:
            output.parked |= before.is_parked
            self._keep_attended(output, before)
            is_disturbed |= self._disown(output, before)
            for upset, cause in before.waiting.items():
                self._hold_back(output, Upset(upset), cause, surely=True)
            holders = self._controller.plant.layout.outlets[output.name].interlocks
            if freed := [one for one in before.tripped_by if one not in holders]:
                self._hold_back(output, Upset.EDIT, f"{freed[0]} was holding it, and no longer does")
        upset = Upset.DOUBT if past.doubt else Upset.RESTART
        if is_disturbed and self._is_reload:
            self._hold_back(output, Upset.EDIT, "it has been edited")
        elif is_disturbed and found is None and self._starts_from_loop(output, before):
            self._hold_back(output, upset, None)
        elif is_disturbed:
            # A device may round a safe value, so what a stop left is at rest wherever it is found.
            surely = past.left_safe and not output.is_switch and past.reason != "restore"
            self._hold_back(output, upset, "of the restart", surely=surely)

    def _starts_from_loop(self, output: Output, before: StoredOutput | None) -> bool:
        """It cannot be read back, and was running. Its loop's manual output or `initial` then stands."""
        if (
            before is None
            or self._past.left_safe
            or self._past.doubt
            or output.link is BAD
            or _was_at_rest(output, before)
        ):
            return False
        is_shared = len(self._controller.plant.layout.results(output.writer or "")) > 1
        return output.policy.behaviour == "tracks" and not is_shared

    def _is_disturbed(self, output: Output, before: StoredOutput | None) -> bool:
        """Whether it was left safe, has been dropped, or cannot be read."""
        past, found, can_rest = self._past, output.command, output.safe is not None
        if output.is_ideal:
            return False
        if found is None and not self._is_reload:
            return can_rest or output.policy.behaviour != "latches" or output.position is not None
        if past.left_safe and can_rest:
            return True
        if found is not None and not output.is_at_rest(found):
            return False
        if before is None or past.doubt or None in before.values:
            return True
        if found is None:
            return not _was_at_rest(output, before)
        unmoved = (found, output.safe) if output.safe is not None else (found,)
        return not all(output.is_one_of(last, *unmoved) for last in before.values if last is not None)

    def _disown(self, output: Output, before: StoredOutput) -> bool:
        """What the device has may be nobody's order. Gives whether that disturbs the output."""
        past, found = self._past, output.command
        is_by_order = output.is_switch or not output.writer or bool(output.policy.motors)
        is_unwritten = not {before.tag, output.name}.isdisjoint(past.unwritten) and not output.policy.resumes
        is_owed = (
            before.is_owed and past.reason != "restore" and not output.is_at_rest(found)
        ) or is_unwritten
        is_owed &= is_by_order or not (output.policy.resumes or output.policy.behaviour == "follows")
        is_forced = before.was_forced and is_by_order
        is_stopped = is_by_order and before.values == {output.safe} and self._may_be_stale(output)
        if is_owed or is_forced or is_stopped:
            output.make_safe()
        elif not (output.writer or output.position) and self._may_be_stale(output):
            self._take_last_order(output, before)
        if is_by_order and (before.was_forced or before.tripped_by):
            output.tell_writer(held=True)
        return is_owed or (before.was_forced and output.is_at_rest(output.command))

    @staticmethod
    def _take_last_order(output: Output, before: StoredOutput) -> None:
        """Each order is stored at once, so it is newer than a stale read-back. It starts nothing, though."""
        last, found = next(iter(before.values)), output.command
        if last is None or found is None or output.is_one_of(found, last):
            return
        if output.is_at_rest(found) or len(before.values) > 1:
            output.make_safe()
        else:
            output.enter(last)

    def _may_be_stale(self, output: Output) -> bool:
        """Whether its read-back may be older than the last write, which a device may show late."""
        plant, age = self._controller.plant, self._past.ages.get(OUTPUTS, -1)
        if self._is_reload or output.is_ideal:
            return self._is_reload and output.is_switch
        return not self._past.left_safe and 0 <= age < plant.stale_after(plant.layout.owner(output.name))

    def _hold_back(self, output: Output, upset: Upset, cause: str | None, *, surely: bool = False) -> None:
        """Put its loops in manual. Given a cause, it also waits for a command if it is idle, or `surely`."""
        waits = cause is not None and (surely or _is_idle(output))
        if output.policy.resumes and WAITS[upset].is_resumable:
            # A loop in control resumes. One in manual takes up from the output, as if it were wired to it.
            is_tracked = waits and output.request.name in self._wiring.tracked
            for name in output.policy.loops if is_tracked else ():
                if self._wiring.loops[name].mode.value == MANUAL:
                    self._to_manual(name, at_rest=True)
            return
        for name in output.policy.loops:
            self._to_manual(name, at_rest=waits)
        if waits and cause is not None:
            output.wait(upset, cause)


def _is_idle(output: Output) -> bool:
    return output.command is None or output.position is not None or output.is_at_rest(output.command)


def _was_at_rest(output: Output, before: StoredOutput) -> bool:
    return all(map(output.is_at_rest, before.values))


def _drop_resumed(waiting: dict[str, str], resumes: bool) -> None:
    """The file may say `restart: resume` only now."""
    for upset in [one for one in waiting if resumes and WAITS[Upset(one)].is_resumable]:
        del waiting[upset]


def _was_told(record: Record) -> bool:
    """Whether it remembered something that the file alone would undo."""
    kept: Mapping[str, Any] = record["kept"]
    if "tripped" in kept:
        return bool(kept["tripped"])
    if kept.get("mode") == MANUAL and kept.get("out") is not None:
        return True
    return bool(record["parameters"]) or any(record["file"].get(key) not in (None, kept[key]) for key in kept)
