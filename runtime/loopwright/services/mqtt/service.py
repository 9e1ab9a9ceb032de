"""The `mqtt` service's keys and checks. The client itself is imported only when it is to run."""

import asyncio
import importlib
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from loopwright.core.broker import CREDENTIALS, BrokerKeys, broker_url
from loopwright.core.config import ConfigError, Duration, NotNegative, PositiveDuration, Rate, Text, number
from loopwright.core.cycles import Cycles
from loopwright.core.service import Keys, Outline, PlantView, Service


def _for_each(value: object) -> object:
    if isinstance(value, dict):
        return value
    if number(value) < 0:
        raise ValueError("it cannot be negative; remove the sign")
    return {"*": value}


Deadbands = Annotated[
    dict[str, NotNegative],
    BeforeValidator(_for_each),
    WithJsonSchema({"type": ["number", "object"], "additionalProperties": {"type": "number"}}),
]


class MqttConfig(BrokerKeys):
    publish: list[Text] = Field(default_factory=lambda: ["*"])
    """Signals and parameters. A `*` in a name matches signals. The default is every signal."""
    deadband: Deadbands = Field(default_factory=dict)
    """How far a number must move to be sent, in its own units: one figure for all, or a figure for each
    name, of which the first to match counts. The default is any change."""
    every: Duration = 0.25
    """The least time between two changes of one number. Qualities, switches and modes do not wait."""
    refresh: PositiveDuration = 10.0
    """A value that has not been sent for this long is sent again."""
    writable: list[Text] = Field(default_factory=list)
    """The names that may be set. They are published too."""
    cyclic: list[Text] = Field(default_factory=list)
    """The writable names that a host sends again and again, so only a change of value may start anything."""
    command_rate: Rate = 20.0
    """How many commands it takes; `20/s` if left out. It allows a burst of five seconds' worth."""

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if self.refresh < self.every:
            yield ConfigError("it is shorter than every; lengthen it, or shorten every", "refresh")
        for index, name in enumerate(self.cyclic):
            if name not in self.writable:
                yield ConfigError(
                    f"nothing can write {name}; add it to writable, or remove it", "cyclic", index
                )

    def published(self, outline: Outline, *, simulated: bool) -> dict[str, float]:
        """Each name, with its deadband."""
        patterns = [one for one in self.publish if "*" in one]
        named = {one: None for one in (*self.publish, *self.writable) if "*" not in one}
        signals = outline.signals(simulated=simulated)
        matched = [
            name for name in signals if name in named or any(fnmatchcase(name, one) for one in patterns)
        ]
        everything = set(outline.signals(simulated=True))
        return {
            name: next((band for one, band in self.deadband.items() if fnmatchcase(name, one)), 0.0)
            for name in (*matched, *(name for name in named if name not in everything))
        }


class Mqtt(Service[MqttConfig]):
    """Publishes signals and events to an MQTT broker, and takes commands from it."""

    Config = MqttConfig

    def __init__(self, config: MqttConfig) -> None:
        super().__init__(config)
        self._cycles = Cycles()

    @classmethod
    def in_simulation(cls, keys: Keys, given: Keys) -> Keys | None:
        if "broker" not in given:
            return None
        same = "broker" in keys and broker_url(keys["broker"]) == broker_url(given["broker"])
        return {key: value for key, value in {**keys, **given}.items() if same or key not in CREDENTIALS}

    def problems(self, outline: Outline) -> Iterator[ConfigError]:
        config, signals = self.config, outline.signals(simulated=True)
        places: list[tuple[str, str, str | int]] = [
            *((name, "publish", index) for index, name in enumerate(config.publish)),
            *((name, "deadband", name) for name in config.deadband),
            *((name, "writable", index) for index, name in enumerate(config.writable)),
        ]
        for name, key, place in places:
            if "*" not in name:
                try:
                    outline.port(name)
                    reason = outline.why_not_settable(name) if key == "writable" else None
                except ValueError as error:
                    reason = str(error)
            elif key == "writable":
                reason = "each name that may be set must be spelt out"
            else:
                matches = name == "*" or any(fnmatchcase(one, name) for one in signals)
                reason = None if matches else f"no signal matches {name}; correct it, or remove it"
            if reason:
                yield ConfigError(reason, key, place)

    def refusal(self, folder: Path, directory: Path) -> str | None:
        return self.config.refusal(folder)

    async def serve(self, plant_view: PlantView) -> None:
        # In a thread, because the imports take long enough to hold up commands.
        session = await asyncio.to_thread(importlib.import_module, "loopwright.services.mqtt.session")
        await session.serve(self.config, plant_view, self._cycles)
