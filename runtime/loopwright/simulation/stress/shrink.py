"""Making a failure small enough to read, while the same rule is still broken for the same subject."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final

from loopwright.core.config import Path
from loopwright.core.durations import format_duration, parse_duration
from loopwright.plantfile.editing import removed, replaced
from loopwright.plantfile.problems import PlantFileError
from loopwright.plantfile.sections import BUILT_IN_INVARIANTS, INTERRUPTIONS
from loopwright.plantfile.validation import walk
from loopwright.scenarios.expectations import Breach
from loopwright.simulation.stress.case import FOUND, IDEAL_TAGS, Case, Outcome, RawEvent, milliseconds, spelt

EFFORT: Final = 120_000
"""The scans that one failure may cost. Counting scans and not seconds gives the same result on any PC."""
_SCANS_TO_START: Final = 60  # what loading the file and starting the runtime cost
_SCANS_TO_LOAD: Final = 10
_LASTING: Final = ("stop", "crash", "restore", "overrun", "disk", *INTERRUPTIONS)
_ENTRIES: Final = ("alarms", "interlocks", "blocks", "habits", "models", "devices", "tasks")
_ROUND_MS: Final = (1, 10, 100, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000, 300_000, 3_600_000)


def way_of(breach: Breach) -> tuple[str, str, str]:
    """Two breaches are the same failure if these are equal."""
    return breach.invariant, breach.rule, breach.subject


def shrink(case: Case, breach: Breach, effort: int = EFFORT) -> tuple[Case, Breach]:
    """The case that is given fails in `sim` for this breach alone, even with no effort at all."""
    shrinker = _Shrinker(case, breach, effort)
    shrinker.judge_only_the_broken_invariant()
    before = None
    while before != shrinker.case.document:
        before = shrinker.case.document
        shrinker.end_after_the_breach()
        shrinker.drop_events()
        shrinker.drop_keys_of_events()
        shrinker.shorten_upsets()
        shrinker.close_gaps()
        shrinker.end_after_the_breach()
        if breach.invariant in BUILT_IN_INVARIANTS:
            shrinker.drop_parts_of_the_plant()
    shrinker.drop_keys_of_the_scenario()
    shrinker.mark_refusals()
    return shrinker.case, shrinker.breach


class _Shrinker:
    def __init__(self, case: Case, breach: Breach, effort: int) -> None:
        self.case, self.breach, self._effort = case, breach, float(effort)
        self._period = case.origin.fastest_period
        self._outcome: Outcome | None = None
        self._tried: set[str] = set()

    def _keep_if_it_fails(self, case: Case, *, whatever_it_costs: bool = False) -> bool:
        if not whatever_it_costs and (self._effort <= 0 or repr(case.document) in self._tried):
            return False
        self._tried.add(repr(case.document))
        self._effort -= _SCANS_TO_LOAD
        try:
            outcome = case.play()
        except PlantFileError:
            return False
        self._effort -= _SCANS_TO_START + outcome.plant_seconds / self._period
        same = [one for one in outcome.breaches if way_of(one) == way_of(self.breach)]
        if not same or (outcome.warnings and self._outcome and not self._outcome.warnings):
            return False
        self.case, self.breach, self._outcome = case, same[0], outcome
        return True

    def _try_events(self, events: Sequence[RawEvent]) -> bool:
        return self._keep_if_it_fails(self.case.with_scenario(events=list(events)))

    def _try_without(self, *path: str | int) -> bool:
        try:
            document = removed(self.case.document, path)
        except LookupError:  # it went with something that held it
            return False
        return self._keep_if_it_fails(self.case.with_document(document))

    def judge_only_the_broken_invariant(self) -> None:
        name, document = self.breach.invariant, dict(self.case.document)
        if name in BUILT_IN_INVARIANTS:
            document.pop("invariants", None)
            cases = [self.case.with_document(document).with_scenario(built_in_invariants=[name])]
        else:
            document["invariants"] = {name: document["invariants"][name]}
            case = self.case.with_document(removed(document, ["scenarios", FOUND, "built_in_invariants"]))
            # With no upset, only the scan would be run. A backup is an upset that changes nothing.
            cases = [case, case.with_scenario(events=[{"at": "0s", "backup": True}, *case.events])]
        if not any(self._keep_if_it_fails(case, whatever_it_costs=True) for case in cases):
            raise RuntimeError(f"the breach of {name} did not happen again")

    # The scenario

    def _ending_at(self, seconds: float, events: Sequence[RawEvent]) -> Case:
        end = round(max(1, math.ceil(round(seconds / self._period, 6))) * self._period, 9)
        kept = [event for event in events if parse_duration(event["at"]) <= end]
        return self.case.with_scenario(duration=format_duration(end), events=kept)

    def end_after_the_breach(self) -> None:
        """Some invariants are judged after the end, and their breach follows the end wherever that is."""
        duration, events = parse_duration(self.case.scenario["duration"]), self.case.events
        ends = [self.breach.time + scans * self._period for scans in (1, 10)]
        if self.breach.time >= duration:
            last = max((parse_duration(event["at"]) for event in events), default=0.0)
            ends = [last + scans * self._period for scans in (1, 10, 100)]
        for end in ends:
            if end < duration - self._period / 2 and self._keep_if_it_fails(self._ending_at(end, events)):
                return

    def drop_events(self) -> None:
        """Ever smaller runs of them, as in delta debugging (Zeller and Hildebrandt, 2002)."""
        size = len(self.case.events)
        while size:
            for stop in range(len(self.case.events), 0, -size):
                events = self.case.events
                if self._try_events(events[: max(0, stop - size)] + events[stop:]):
                    self.end_after_the_breach()
            size = (size + 1) // 2 if size > 1 else 0

    def drop_keys_of_events(self) -> None:
        for index, event in enumerate(self.case.events):
            for path, _ in walk(event, ()):
                if len(path) == 1 and path[0] not in ("at", "refused"):
                    self._try_without("scenarios", FOUND, "events", index, *path)
            for key, value in self.case.events[index].items():
                for name in value if isinstance(value, dict) else ():
                    if len(self.case.events[index][key]) > 1:
                        self._try_without("scenarios", FOUND, "events", index, key, name)

    def shorten_upsets(self) -> None:
        for index, event in enumerate(self.case.events):
            for path, value in walk(event, (index,)):
                if isinstance(value, str) and path[1] in _LASTING:
                    self._lessen(milliseconds(value), self._lasting_for(path))

    def _lasting_for(self, path: Path) -> Callable[[int], bool]:
        return lambda ms: self._try_events(replaced(self.case.events, path, spelt(ms)))

    def _lessen(self, ms: int, attempt: Callable[[int], bool]) -> None:
        """To the shortest round time that will do, from one scan up. That may be a little longer."""
        for other in _ROUND_MS:
            if other == ms or (self._period * 1000 <= other < 2 * ms and attempt(other)):
                return

    def close_gaps(self) -> None:
        """Each event comes earlier, with all that follows it."""
        scan = max(1, round(self._period * 1000))
        for index in range(len(self.case.events)):
            times = [0, *(milliseconds(event["at"]) for event in self.case.events)]
            if index + 1 >= len(times):
                return
            previous, time = times[index], times[index + 1]
            steps = [step for step in _ROUND_MS if step >= max(scan, min(1000, 10 * scan))]
            rounder = (previous - previous % step + step for step in steps)
            # An upset may need its place within the scan.
            targets = [one + phase for one in rounder for phase in (0, time % scan)]
            targets += [time - time % step for step in (1000, scan) if time - time % step >= previous]
            for target in dict.fromkeys(targets):
                if target < time and self._keep_if_it_fails(self._brought_forward(index, time - target)):
                    break

    def _brought_forward(self, index: int, ms: int) -> Case:
        events = self.case.events
        events[index:] = [one | {"at": spelt(milliseconds(one["at"]) - ms)} for one in events[index:]]
        return self._ending_at(parse_duration(self.case.scenario["duration"]) - ms / 1000, events)

    def drop_keys_of_the_scenario(self) -> None:
        for path in ([IDEAL_TAGS], [FOUND, "seed"], [FOUND, "start"]):
            with contextlib.suppress(LookupError):
                case = self.case.with_document(removed(self.case.document, ["scenarios", *path]))
                self._keep_if_it_fails(case, whatever_it_costs=True)

    def mark_refusals(self) -> None:
        """So that no refused command fails the scenario, and no accepted one is called refused."""
        assert self._outcome is not None
        times = [format_duration(parse_duration(event["at"])) for event in self.case.events]
        wrong = [index for index, time in enumerate(times) if time in self._outcome.misjudged]
        certain = [index for index in wrong if times.count(times[index]) == 1]
        # Of several events at one time, only a trial can tell which was refused.
        for indexes in filter(None, [certain, *([index] for index in wrong if index not in certain)]):
            case, breach, outcome = self.case, self.breach, self._outcome
            events = [_turned(one) if index in indexes else one for index, one in enumerate(case.events)]
            self._keep_if_it_fails(case.with_scenario(events=events), whatever_it_costs=True)
            if len(self._outcome.misjudged) >= len(outcome.misjudged):
                self.case, self.breach, self._outcome = case, breach, outcome

    # The plant

    def drop_parts_of_the_plant(self) -> None:
        """An entry can go only after all that reads it, so it goes round until nothing more does."""
        before = None
        while before != self.case.document:
            before = self.case.document
            for section in _ENTRIES:
                if not self._try_without(section):
                    for name in reversed(self.case.document.get(section) or {}):
                        self._try_without(section, name)
        for path in list(_keys(self.case.document, ())):
            if path[0] != "scenarios" and path[-1] not in ("version", "type") and path != ("name",):
                self._try_without(*path)


def _keys(node: Any, path: Path) -> Iterator[Path]:
    for key, value in node.items() if isinstance(node, dict) else ():
        yield (*path, key)
        yield from _keys(value, (*path, key))


def _turned(event: RawEvent) -> RawEvent:
    others = {key: value for key, value in event.items() if key != "refused"}
    return others if event.get("refused") else others | {"refused": True}
