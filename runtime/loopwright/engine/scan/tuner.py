"""Setting ports and parameters: the checking that lets a change be applied whole or refused whole."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from loopwright.core.component import Refused
from loopwright.core.config import ConfigError, Path, coerce
from loopwright.core.signals import Value
from loopwright.plantfile.entries import references
from loopwright.plantfile.validation import validate
from loopwright.plantfile.wiring import Wiring, parameter_value


class Tuner:
    """Sets the ports and parameters of blocks or models, and remembers the parameters as they were given."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.changes: dict[str, dict[str, object]] = {}

    def prepare(self, values: Mapping[str, object]) -> dict[str, Callable[[], None]]:
        """Check everything and change nothing. Gives, for each component, the call that makes its change."""
        layout = self._wiring.layout
        changes: dict[str, tuple[dict[str, object], dict[str, Value]]] = {}
        for name, value in values.items():
            if reason := layout.why_not_settable(name):
                raise Refused(reason)
            owner, key = layout.owner(name), name.partition(".")[2]
            parameters, entries = changes.setdefault(owner, ({}, {}))
            try:
                if layout.parameter(name):
                    parameters[key] = value
                else:
                    port = layout.signals[name].port
                    entries[port.name] = coerce(port, value)
            except ValueError as error:
                raise Refused(f"{name}: {error}") from None
        prepared: dict[str, Callable[[], None]] = {}
        for owner, (parameters, entries) in changes.items():
            component = self._wiring.component(owner)
            given = self.changes.get(owner, {}) | parameters
            config = self.config_with(owner, given) if parameters else component.config
            if parameters and list(references(config, ())) != list(references(component.config, ())):
                raise Refused(f"that would rewire {owner}; change it in the plant file")
            try:
                component.check(config, entries)
            except Refused:
                raise
            except ConfigError as error:
                raise Refused(f"{'.'.join(map(str, (owner, *error.path)))}: {error}") from None
            except Exception as error:
                raise Refused(f"{owner} failed while checking it: {error!r}") from error
            prepared[owner] = partial(self._apply, owner, given, config if parameters else None, entries)
        return prepared

    def as_given(self, name: str) -> object:
        """A parameter as it was last spelt, in a command or the file; failing that, its default."""
        owner, _, key = name.partition(".")
        given = {**self._wiring.layout.entries[owner].raw, **self.changes.get(owner, {})}
        return given[key] if key in given else parameter_value(self._wiring.component(owner).config, key)

    def config_with(self, owner: str, given: Mapping[str, object]) -> Any:
        def refuse(place: Path, message: str) -> None:
            raise Refused(f"{'.'.join(map(str, (owner, *place)))}: {message}")

        entry = self._wiring.layout.entries[owner]
        return validate(entry.cls.Config, {**entry.raw, **given}, refuse).config

    def _apply(self, owner: str, given: dict[str, object], config: Any, entries: dict[str, Value]) -> None:
        component = self._wiring.component(owner)
        if config is not None:
            self.changes[owner] = given
            component.retune(config)
            self._wiring.refresh_parameters()
        if entries:
            component.enter(entries)
