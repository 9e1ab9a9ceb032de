"""One run of the search, as a whole plant file with one scenario, and what came of playing it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Final, NamedTuple

from loopwright.core.durations import format_duration, parse_duration
from loopwright.plantfile.editing import plant_of, replaced
from loopwright.plantfile.layout import Role
from loopwright.plantfile.plant import Plant
from loopwright.scenarios.expectations import Breach, Check
from loopwright.simulation.simulator import Simulation

FOUND: Final = "found"
"""The name of the scenario."""
IDEAL_TAGS: Final = "ideal-tags"
"""A second scenario, where it takes a `set` to declare a tag."""

RawEvent = dict[str, Any]
"""An event as a plant file spells it."""


def milliseconds(duration: object) -> int:
    return round(parse_duration(duration) * 1000)


def spelt(ms: int) -> str:
    return format_duration(ms / 1000)


class Outcome(NamedTuple):
    breaches: Sequence[Breach]
    plant_seconds: float
    warnings: Sequence[str] = ()
    """A model has failed, so the run ended early."""
    misjudged: Sequence[str] = ()
    """The time of each event whose `refused` key says the opposite of what happened."""


@dataclass(frozen=True)
class Case:
    """Everything is played from the document, so a saved file does exactly what the search saw."""

    origin: Plant
    """The plant from whose folder the document names its files."""
    document: dict[str, Any]

    @classmethod
    def of(cls, plant: Plant, scenario: dict[str, Any]) -> "Case":
        unwanted = ("mimic", "services", "scenarios")
        document = {key: one for key, one in plant.document.items() if key not in unwanted}
        document["scenarios"] = {FOUND: scenario}
        if values := _free_tags(plant):
            declaring = {
                "duration": format_duration(plant.fastest_period),
                "events": [{"at": 0, "set": values}],
            }
            document["scenarios"][IDEAL_TAGS] = declaring
        return cls(plant, json.loads(json.dumps(document)))

    @property
    def scenario(self) -> dict[str, Any]:
        scenario: dict[str, Any] = self.document["scenarios"][FOUND]
        return scenario

    @property
    def events(self) -> list[RawEvent]:
        return list(self.scenario["events"])

    def with_document(self, document: dict[str, Any]) -> "Case":
        return replace(self, document=document)

    def with_scenario(self, **keys: Any) -> "Case":
        """With these keys of the scenario changed."""
        return self.with_document(replaced(self.document, ["scenarios", FOUND], self.scenario | keys))

    def load(self) -> Plant:
        """Raises PlantFileError."""
        plant = plant_of(self.document, self.origin)
        plant.check_for("sim")
        return plant

    def play(self) -> Outcome:
        """Raises PlantFileError."""
        simulation = Simulation(self.load(), FOUND)
        seconds = max(simulation, default=0.0)
        failed = [check for check in simulation.finish().checks if check.status == "failed"]
        breaches = simulation.breaches
        for check in failed:
            if check.name == "runtime":
                breaches += _death(check, breaches)
        return Outcome(
            breaches,
            seconds,
            [check.detail for check in failed if check.name == "models"],
            [check.name.removeprefix("event at ") for check in failed if check.name.startswith("event at ")],
        )


def _death(check: Check, known: Sequence[Breach]) -> list[Breach]:
    """The runtime has died on an error, which is a breach unless a checker has said so already."""
    time, _, text = check.detail.removeprefix("at ").partition(": ")
    error = text.removeprefix("it stopped on ")
    if any(error in one.text for one in known):
        return []
    kind = re.sub(r"\(.*\)", "", error)  # its class and place, without the values of this run
    return [Breach("control-returns", parse_duration(time), f"the runtime stopped on {error}", "dies", kind)]


def _free_tags(plant: Plant) -> dict[str, Any]:
    """The tags that exist only because a scenario sets them, each with a value."""
    layout = plant.layout
    return {
        name: value
        for scenario in plant.scenarios.values()
        for event in scenario.events.values()
        for name, value in event.set.items()
        if name in layout.signals
        and layout.signals[name].role is Role.IDEAL
        and name not in layout.outlets
        and name not in layout.model_outputs
    }
