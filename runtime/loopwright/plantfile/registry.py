"""The block, device, model and service types. The built-in ones are entry points like any other."""

import functools
import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Final

from loopwright.core.block import Block
from loopwright.core.device import Device
from loopwright.core.model import Model
from loopwright.core.service import Service
from loopwright.core.text import decode, suggest
from loopwright.plantfile.source import Files

BASES: Final[dict[str, type[Any]]] = {"blocks": Block, "devices": Device, "models": Model}
_KINDS: Final[dict[str, type[Any]]] = BASES | {"services": Service}
OWN_CLASS: Final = r"^(.+):([A-Za-z_]\w*)$"
"""A type that names its class: `file.py:Class`, from the plant file's folder, or `module:Class`."""


@functools.lru_cache(maxsize=1)
def _installed(search_path: tuple[str, ...]) -> list[EntryPoint]:
    """Finding them reads a file of every installed package, which is too slow to repeat at each reload."""
    found = entry_points()
    return [point for section in _KINDS for point in found.select(group=f"loopwright.{section}")]


class Registry:
    """Finds a type by its section of the plant file and its name, and imports only those that are used."""

    def __init__(self, extra: Mapping[str, type[Any]] | None = None, files: Files | None = None) -> None:
        self._files = files or Files(Path())
        installed = _installed(tuple(sys.path))
        self._points = {
            section: {point.name: point for point in installed if point.group == f"loopwright.{section}"}
            for section in _KINDS
        }
        self._loaded = {
            section: {name: cls for name, cls in (extra or {}).items() if issubclass(cls, base)}
            for section, base in _KINDS.items()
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
            module, base = self._import(where), _KINDS[section]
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
        path = self._files.folder / where
        if where.endswith(".py") and not self._files.has(where, path):
            raise ValueError(f"there is no file {path}; check the path")
        try:
            if not where.endswith(".py"):
                return importlib.import_module(where)
            return _run(self._files.text(where, lambda: decode(path.read_bytes())), path)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
            place = f" at line {line}" if line else ""
            cause = f"{type(error).__name__}{place}: {error.msg if isinstance(error, SyntaxError) else error}"
            raise ValueError(f"{where} cannot be imported ({cause}); repair or install it") from error


def _run(source: str, path: Path) -> ModuleType:
    """Once for each content, so that an edited file is never mistaken for the one loaded before."""
    name = f"loopwright_own_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
