"""The `services` section: checking it against the rest of the file, and what a given run makes of it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from loopwright.core.config import Path
from loopwright.core.service import Keys, Service
from loopwright.core.signals import Port
from loopwright.plantfile.document import read_text
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.layout import reporting
from loopwright.plantfile.problems import Findings, PlantFileError
from loopwright.plantfile.registry import Registry
from loopwright.plantfile.source import Files
from loopwright.plantfile.validation import accepts, validate
from loopwright.plantfile.wiring import Wiring


class Outline:
    """See `loopwright.core.service.Outline`."""

    def __init__(self, wiring: Wiring, files: Files) -> None:
        self._wiring, self._layout, self._files = wiring, wiring.layout, files

    def port(self, name: str) -> Port:
        if not self._layout.exists(name):
            raise ValueError(f"unknown signal {name}; {self._layout.remedy(name)}")
        return self._wiring.signal(name).port

    def signals(self, *, simulated: bool) -> list[str]:
        return [name for name in self._layout.signals if simulated or not self._layout.is_simulated(name)]

    def why_not_settable(self, name: str) -> str | None:
        if self._layout.in_plant(name):
            return f"{name} belongs to the plant, not to the controller; name a set point or an entry"
        return self._layout.why_not_settable(name)

    def spelling(self, name: str, number: float) -> float | str:
        found = self._layout.parameter(name)
        for unit in ("s", "/s"):
            if found and accepts(found[0].cls.Config, found[1], f"1{unit}"):
                return f"{number:.12g}{unit}"
        return number

    def text_of(self, file: str) -> str:
        path, name = self._files.folder / file, f"service:{file}"
        if not self._files.has(name, path):
            raise ValueError(f"there is no file {path}; give its path from the plant file's folder")
        try:
            return self._files.text(name, partial(read_text, path, Findings(file)))
        except PlantFileError as error:
            raise ValueError(str(error)) from None


def check_services(entries: Mapping[str, Entry], outline: Outline, findings: Findings) -> None:
    for entry in entries.values():
        if entry.config is not None:
            with reporting(findings, entry.path):
                for problem in entry.cls(entry.config).problems(outline):
                    findings.error((*entry.path, *problem.path), str(problem))


def services_for(
    entries: Mapping[str, Entry], simulated: bool, given: Mapping[str, Keys]
) -> dict[str, Service[Any]]:
    """Those of one run. `given` are keys from the command line. Raises ValueError for one that is wrong."""

    def refuse(place: Path, message: str) -> None:
        raise ValueError(message)

    found = {}
    for name in {**entries, **given}:
        cls = entries[name].cls if name in entries else Registry().find("services", name)
        own, more = entries[name].raw if name in entries else {}, given.get(name, {})
        if (keys := cls.in_simulation(own, more) if simulated else {**own, **more}) is not None:
            found[name] = cls(validate(cls.Config, dict(keys), refuse).config)
    return found
