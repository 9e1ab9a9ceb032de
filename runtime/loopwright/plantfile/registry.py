"""The block, device and model types that are installed. The built-in ones are entry points like any other."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, Final

from loopwright.core.block import Block
from loopwright.core.device import Device
from loopwright.core.model import Model
from loopwright.core.text import suggest

BASES: Final[dict[str, type[Any]]] = {"blocks": Block, "devices": Device, "models": Model}


class Registry:
    """Finds a type by its section of the plant file and its name, and imports only those that are used."""

    def __init__(self, extra: Mapping[str, type[Any]] | None = None) -> None:
        installed = entry_points()
        self._points = {
            section: {point.name: point for point in installed.select(group=f"loopwright.{section}")}
            for section in BASES
        }
        self._loaded = {
            section: {name: cls for name, cls in (extra or {}).items() if issubclass(cls, base)}
            for section, base in BASES.items()
        }

    def names(self, section: str) -> list[str]:
        return sorted({*self._points[section], *self._loaded[section]})

    def find(self, section: str, name: str) -> type[Any]:
        """Raises ValueError, with the cause and remedy, if there is no usable type of that name."""
        if name not in self._loaded[section]:
            if name not in self._points[section]:
                raise ValueError(f"unknown type {name!r}; {suggest(name, self.names(section))}")
            point = self._points[section][name]
            try:
                cls = point.load()
            except Exception as error:
                raise ValueError(
                    f"{point.value} cannot be imported ({error!r}); repair its package"
                ) from error
            base = BASES[section]
            if not (isinstance(cls, type) and issubclass(cls, base) and hasattr(cls, "Config")):
                raise ValueError(f"{point.value} is not a {base.__name__} with a Config; repair its package")
            self._loaded[section][name] = cls
        return self._loaded[section][name]
