"""The plant-file keys of the `mqtt` device."""

import re
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import AfterValidator, Field

from loopwright.core.broker import OFFLINE, PLANT_ROOT, BrokerKeys
from loopwright.core.config import ConfigError, Described, Limits, PositiveDuration, Section, Text, describe
from loopwright.core.device import DeviceConfig


def _topic(topic: str) -> str:
    if re.search(r"[+#]", topic):
        raise ValueError("a wildcard would mix the values of several topics; name one")
    if not (0 < len(topic) <= 1000 and topic.isprintable()) or topic.startswith("$share/"):
        raise ValueError(f"{describe(topic)} cannot be used as a topic; write it as in plant/tank/level")
    return topic


def _level(name: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,130}", name, re.ASCII):
        raise ValueError(f"{describe(name)} is no name; give it as in the other node's plant file")
    return name


Topic = Annotated[Text, AfterValidator(_topic)]
Name = Annotated[Text, AfterValidator(_level)]


class Will(NamedTuple):
    topic: str
    payload: bytes


class LastWill(Section):
    topic: Topic
    """Where the broker says that the sender has gone."""
    payload: Text = "offline"
    """What it says there."""


class MqttInput(Described):
    signal: Name | None = None
    """A signal of `node`, such as TIC1.out. With no `topic` either, it is the one of this tag's own name."""
    topic: Topic | None = None
    """A topic that carries a plain number, or JSON."""
    field: Text | None = None
    """Where the value is in the JSON, as in `sensors.0.level`. By default it is `value`, and `quality`
    beside it counts too."""
    kind: Literal["number", "switch"] | None = None
    """What it carries. The default is a number, or with `equals`, a switch."""
    equals: Text | None = None
    """Makes a switch that is on while the value is this word, such as a loop's mode."""
    unit: Text = ""
    """The engineering unit."""
    range: Limits | None = None
    """The span, for a loop that measures it. It does not scale or limit the value."""
    valid: Limits | None = None
    """A number outside this is bad."""

    misnomers: ClassVar = {"type": "kind", "path": "field", "key": "field"}

    @property
    def is_switch(self) -> bool:
        return self.kind == "switch" or self.equals is not None

    def problems(self) -> Iterator[ConfigError]:
        if self.signal is not None and self.topic is not None:
            yield ConfigError("give signal or topic, not both", "topic")
        if self.field is not None and self.topic is None:
            yield ConfigError("a field is part of a topic's JSON; add topic, or remove it", "field")
        if self.equals is not None and self.kind == "number":
            yield ConfigError("equals makes a switch; remove kind", "kind")
        for key in ("range", "valid"):
            if self.is_switch and getattr(self, key) is not None:
                yield ConfigError(f"a switch has no {key}; remove it", key)


class MqttDeviceConfig(BrokerKeys, DeviceConfig):
    stale_after: PositiveDuration
    """A tag turns bad when nothing has come for it for this long. For a node, give three of its `refresh`."""
    node: Name | None = None
    """The name of another Loopwright plant. Its status serves as the last will."""
    last_will: LastWill | None = None
    """For another kind of sender. Its tags turn bad at once when this arrives."""
    inputs: dict[str, MqttInput] = Field(min_length=1)
    """The tags that it brings."""

    stand_ins: ClassVar = {**BrokerKeys.stand_ins, "stale_after": "7d"}
    misnomers: ClassVar = {**BrokerKeys.misnomers, "status": "last_will", "max_age": "stale_after"}

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if self.node is not None and self.last_will is not None:
            yield ConfigError("a node's last will is known already; remove last_will", "last_will")
        for tag, keys in self.inputs.items():
            if keys.topic is None and self.node is None:
                yield ConfigError("give it a topic, or give the device a node", "inputs", tag)
            elif keys.topic is not None and self.node is not None:
                yield ConfigError("a node has signals; put a topic in a device of its own", "inputs", tag)

    @property
    def link(self) -> str:
        return self.broker

    @property
    def will(self) -> Will | None:
        if self.node is not None:
            return Will(f"{PLANT_ROOT}/{self.node}/status", OFFLINE)
        return Will(self.last_will.topic, self.last_will.payload.encode()) if self.last_will else None

    def topic_of(self, tag: str) -> str:
        keys = self.inputs[tag]
        return keys.topic or f"{PLANT_ROOT}/{self.node}/signal/{keys.signal or tag}"
