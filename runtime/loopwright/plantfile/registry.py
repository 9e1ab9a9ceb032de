"""The block, device and model types. The built-in ones are entry points like any other."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Final

from loopwright.core.block import Block
from loopwright.core.device import Device
from loopwright.core.model import Model
from loopwright.core.text import suggest

BASES: Final[dict[str, type[Any]]] = {"blocks": Block, "devices": Device, "models": Model}
OWN_CLASS: Final = r"^(.+):([A-Za-z_]\w*)$"
"""A type that names its class: `file.py:Class`, from the plant file's folder, or `module:Class`."""


class Registry:
    """Finds a type by its section of the plant file and its name, and imports only those that are used."""

    def __init__(self, extra: Mapping[str, type[Any]] | None = None, folder: Path = Path()) -> None:
        self._folder = folder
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
            point = self._points[section].get(name)
            if point is None and not re.match(OWN_CLASS, name):
                raise ValueError(f"unknown type {name!r}; {suggest(name, self.names(section))}")
            where, _, attribute = (point.value if point else name).rpartition(":")
            module, base = self._import(where), BASES[section]
            fit = {
                key: one
                for key, one in vars(module).items()
                if isinstance(one, type) and issubclass(one, base) and hasattr(one, "Config")
            }
            if attribute not in fit:
                remedy = suggest(attribute, fit) if fit else "see docs/extending.md"
                raise ValueError(f"{where} has no {base.__name__} called {attribute} with a Config; {remedy}")
            self._loaded[section][name] = fit[attribute]
        return self._loaded[section][name]

    def _import(self, where: str) -> ModuleType:
        path = self._folder / where
        try:
            return _run_file(path) if where.endswith(".py") else importlib.import_module(where)
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.filename == str(path):
                raise ValueError(f"cannot read {path}: {error.strerror}; check the path") from error
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
            place = f" at line {line}" if line else ""
            cause = f"{type(error).__name__}{place}: {error.msg if isinstance(error, SyntaxError) else error}"
            raise ValueError(f"{where} cannot be imported ({cause}); repair or install it") from error


def _run_file(path: Path) -> ModuleType:
    """Once for each content, so that an edited file is never mistaken for the one loaded before."""
    if path.exists() and not path.is_file():
        raise OSError(0, "it is not a file", str(path))
    source = path.read_bytes()
    name = f"loopwright_own_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
