"""The Model interface: a simulated piece of plant."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from pydantic import Field

from loopwright.core.component import Component, ComponentConfig
from loopwright.core.config import Text


class ModelConfig(ComponentConfig):
    ports: dict[str, Text] = Field(default_factory=dict)
    """The tag on each port. An input with no tag keeps its nominal value until a scenario sets it."""


ModelConfigT = TypeVar("ModelConfigT", bound=ModelConfig)


class Model(Component[ModelConfigT]):
    """Its settable ports are its inputs, and their `initial` values are the steady state it starts from."""

    time_constant: float | None = None
    """The shortest time, in seconds, in which its outputs change much; None if they can jump. It sets how
    finely the model's values are passed on to another."""

    @classmethod
    def files(cls, config: ModelConfigT) -> Sequence[str]:
        """The data files that it reads, relative to the plant file."""
        return ()

    def open(self, folder: Path) -> None:
        """Read its `files`, or raise ConfigError. Only `check` and a simulation call it; `run` never does."""

    def advance(self, elapsed_ns: int) -> None:
        """Move the state on, with the inputs held. The step may be of any length."""

    def observe(self) -> None:
        """Set the output ports, value and quality, from the state and the present inputs."""
        raise NotImplementedError
