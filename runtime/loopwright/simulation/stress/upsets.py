"""Laying upsets over a scenario. The result depends only on the plant, the seed and the kinds."""

import math
from collections.abc import Callable, Collection
from functools import partial
from random import Random
from typing import Any, Final

from loopwright.core.durations import format_duration, parse_duration
from loopwright.plantfile.layout import Role
from loopwright.plantfile.plant import Plant
from loopwright.simulation.stress.case import Case, RawEvent, spelt
from loopwright.simulation.stress.commands import Operator
from loopwright.simulation.stress.draws import Draws, two_figures
from loopwright.simulation.stress.edits import draw_edits
from loopwright.simulation.stress.survey import Survey
from loopwright.simulation.stress.trial import changes_in

KINDS: Final = (
    "stop", "crash", "reload", "restore", "outage", "power_cycle",
    "sensor", "force", "command", "overrun", "disk",
)  # fmt: skip
_FEWEST_SCANS: Final = 60
_USUAL_SCANS: Final = 1_000  # short, dense runs find the most in a second
_MOST_SCANS: Final = 10_000
_LONG_RUNS: Final = 0.15
_TRIED_RUNS: Final = 0.6  # a trial costs about a third of a run
_OF_THE_PLANT: Final = ("outage", "power_cycle", "sensor")
_PROCESS_KINDS: Final = ("command", "sensor", "force")  # those that a trial run can follow


def possible_kinds(plant: Plant, kinds: Collection[str] = KINDS) -> list[str]:
    """Those of the kinds for which the plant has something to upset."""
    survey = Survey(plant)
    needs = {"outage": survey.devices, "power_cycle": survey.devices, "sensor": survey.inputs}
    needs["force"] = survey.inputs + survey.outputs
    return [kind for kind in KINDS if kind in kinds and needs.get(kind, True)]


def lay_upsets(plant: Plant, seed: int, kinds: Collection[str] = KINDS, scenario: str | None = None) -> Case:
    """Over the scenario of that name, or else over one that the seed picks."""
    random, survey = Random(f"upsets {seed}"), Survey(plant)
    name = scenario or random.choice(list(plant.scenarios) or [""])
    base = plant.document["scenarios"][name] if name else {}
    scans = _scans(survey, random, parse_duration(base["duration"]) if base else math.inf)
    duration = round(scans * plant.fastest_period, 9)
    timeline = _Timeline(Draws(survey, random, math.floor(round(duration * 1000, 6))))
    timeline.begin_with(base.get("events") or [] if base else timeline.first_readings())
    keys = {key: base[key] for key in ("seed", "start") if key in base}
    case = Case.of(plant, {"duration": format_duration(duration), **keys, "built_in_invariants": True})

    possible = possible_kinds(plant, kinds)
    share = random.choice((0.2, 0.35, 0.5, 0.8))
    chosen = [kind for kind in possible if random.random() < (0.85 if kind == "command" else share)]
    if not set(chosen) - {"command"} and possible:
        chosen.append(random.choice(possible))
    weights = {
        kind: random.uniform(0.3, 1) * (len(chosen) / 2 if kind == "command" else 1) for kind in chosen
    }
    count = round(timeline.draws.between(4, min(12 + scans / 10, 60)))
    drawn = random.choices(chosen, [weights[kind] for kind in chosen], k=count) if chosen else []

    if "command" in chosen and random.random() < 0.8:
        timeline.start_up()
    # Some of what moves the process comes first, so that the rest can be aimed at what it sets off.
    for kind in drawn[: count // 2]:
        if kind in _PROCESS_KINDS:
            timeline.lay(kind)
    if random.random() < _TRIED_RUNS:
        timeline.draws.note_changes(changes_in(case.with_scenario(events=timeline.events)))
    for index, kind in enumerate(drawn):
        if index >= count // 2 or kind not in _PROCESS_KINDS:
            timeline.lay(kind)
    return case.with_scenario(events=timeline.events)


def _scans(survey: Survey, random: Random, longest: float) -> int:
    """Of the fastest task. A device that is polled faster than that makes the run shorter."""
    low, high = (_USUAL_SCANS, _MOST_SCANS) if random.random() < _LONG_RUNS else (_FEWEST_SCANS, _USUAL_SCANS)
    period = survey.plant.fastest_period
    polls = two_figures(low * (high / low) ** random.random())
    return max(
        1, int(min(polls * survey.shortest_period, max(longest, _FEWEST_SCANS * period)) / period + 1e-6)
    )


class _Timeline:
    def __init__(self, draws: Draws) -> None:
        self.draws, self._survey, self._random = draws, draws.survey, draws.random
        self._events: list[RawEvent] = []
        self._downtimes: list[tuple[int, int]] = []
        self._operator = Operator(draws)
        self._layers: dict[str, Callable[[int], None]] = {
            **{kind: partial(self._lasting, kind) for kind in ("stop", "crash", "overrun")},
            "reload": self._reload,
            "restore": self._restore,
            "outage": self._outage,
            "power_cycle": partial(self._interrupt, "power_cycle", self._survey.devices),
            "sensor": self._sensor,
            "force": self._force,
            "command": self._command,
            "disk": self._disk,
        }

    @property
    def events(self) -> list[RawEvent]:
        return sorted(self._events, key=lambda event: parse_duration(event["at"]))

    def begin_with(self, events: list[RawEvent]) -> None:
        for event in events:
            if (ms := parse_duration(event["at"]) * 1000) <= self.draws.last:
                self._events.append(dict(event))
                self.draws.note(round(ms))

    def first_readings(self) -> list[RawEvent]:
        """For a file with no scenario. An input that no model drives would read as a broken wire."""
        tags = [tag for tag in self._survey.inputs if tag not in self._survey.layout.model_outputs]
        return [{"at": "0s", "set": {tag: self._survey.value_for(tag, self._random)}} for tag in tags]

    def lay(self, kind: str) -> None:
        at = self.draws.moment()
        # Little comes of an event for a controller that is not running, so it is mostly aimed again.
        while kind not in _OF_THE_PLANT and self._is_down(at) and self.draws.chance(0.8):
            at = self.draws.moment()
        self._layers[kind](at)

    def start_up(self) -> None:
        at = 0
        for command in self._operator.start_up(self._random.randint(1, 8)):
            at = self.draws.scan_at(at + self._random.uniform(1, max(1, self.draws.last / 40)))
            self._add(at, command)

    def _is_down(self, at: int) -> bool:
        return any(start <= at < end for start, end in self._downtimes)

    def _add(self, at: int, event: RawEvent, length: int = 0) -> None:
        at = min(at, self.draws.last)
        self._events.append({"at": spelt(at), **event})
        self.draws.note(at, length)

    def _add_and_undo(self, at: int, event: RawEvent, undoing: RawEvent) -> None:
        self._add(at, event, length := self.draws.length_from(at))
        self._add(at + length, undoing)

    def _lasting(self, kind: str, at: int) -> None:
        self._add(at, {kind: spelt(length := self.draws.length())}, length)
        self._downtimes.append((at, at + length))

    def _interrupt(self, kind: str, names: list[str], at: int) -> None:
        length = self.draws.length_from(at)
        self._add(at, {kind: {self.draws.among(names): spelt(length)}}, length)

    def _disk(self, at: int) -> None:
        length = self.draws.length()
        self._add(at, {"disk": {self._random.choice(("full", "slow")): spelt(length)}}, length)

    def _command(self, at: int) -> None:
        self._add(at, self._operator.command())

    def _reload(self, at: int) -> None:
        for edit in draw_edits(self.draws):
            self._add(at, {"reload": edit})
            at += self.draws.length()

    def _restore(self, at: int) -> None:
        if self.draws.chance(0.6):
            at, taken = sorted((at, self.draws.moment()), reverse=True)
            self._add(taken, {"backup": True})
        self._lasting("restore", at)

    def _outage(self, at: int) -> None:
        draws, survey, way = self.draws, self._survey, self._random.random()
        name, refusing = (
            draws.among(survey.devices),
            [tag for tag in survey.outputs if survey.can_have(tag, "refuses")],
        )
        fault: dict[str, Any]
        if way < 0.2:
            timeout, poll = survey.layout.devices[name].config.timeout, survey.plant.poll_of(name)
            delay = draws.near(1000 * self._random.choice((timeout / 2, timeout, poll)))
            fault = {"slow": spelt(delay)}
        elif way < 0.3:
            fault = {"exception": self._random.choice((2, 4, 6, 11))}
        elif way < 0.45 and refusing:
            name, fault = draws.among(refusing), {"refuses": True}
        else:
            self._interrupt("outage", survey.devices, at)
            return
        self._add_and_undo(at, {"fault": {name: fault}}, {"fault": {name: {}}})
        if "slow" in fault:
            draws.note(draws.scan_at(at), delay)  # while the first slow reply is owed

    def _sensor(self, at: int) -> None:
        """A broken wire, or a true change of what is measured. The sensor never lies."""
        survey, tag = self._survey, self.draws.among(self._survey.inputs)
        causes = self._causes_of(tag)
        if not causes or (tag in survey.wires and self.draws.chance(0.4)):
            if tag in survey.wires:
                self._interrupt("sensor", [tag], at)
            return
        name, shown_by, usual = self._random.choice(causes)
        there = {"set": {name: survey.value_for(shown_by, self._random)}}
        if self.draws.chance(0.3):
            self._add(at, there)
        else:
            back = survey.value_for(shown_by, self._random) if usual is None else usual
            self._add_and_undo(at, there, {"set": {name: back}})

    def _causes_of(self, tag: str) -> list[tuple[str, str, Any]]:
        """What can be set to move an input. Each has the signal that shows it, and its usual value."""
        layout = self._survey.layout
        if tag not in layout.model_outputs:
            first = (one["set"][tag] for one in self._events if tag in one.get("set", ()))
            return [(tag, tag, next(first, None))]
        model = layout.entries[layout.owner(layout.model_outputs[tag])]
        if layout.parameter(f"{model.name}.value"):
            return [(f"{model.name}.value", tag, model.raw.get("value"))]
        return [
            (name, name, one.port.initial)
            for name, one in layout.signals.items()
            if one.role is Role.MODEL_PORT and one.owner == model.name and not layout.why_not_settable(name)
        ]

    def _force(self, at: int) -> None:
        survey = self._survey
        tags = survey.outputs if self.draws.chance(0.6) else survey.inputs
        tag = self.draws.among(tags or survey.outputs or survey.inputs)
        force = {"force": {tag: survey.value_for(tag, self._random)}}
        if self.draws.chance(0.85):
            self._add_and_undo(at, force, {"force": {tag: None}})
        else:
            self._add(at, force)
