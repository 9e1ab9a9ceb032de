"""Finds and checks the file that a device's `profile` key names."""

from functools import partial
from pathlib import Path
from typing import Any

from loopwright.core.config import Section
from loopwright.core.text import suggest
from loopwright.plantfile.document import line_of, parse, read_text
from loopwright.plantfile.problems import Findings, PlantFileError
from loopwright.plantfile.source import Files
from loopwright.plantfile.validation import keys_of, section_in, validate

DEFAULT = "generic"


def shipped_profiles(cls: type[Any]) -> dict[str, Path]:
    return {path.stem: path for path in sorted(cls.profiles.glob("*.yaml"))} if cls.profiles else {}


class Profiles:
    """Each file is read once, and its problems are reported under its own name and lines."""

    def __init__(self, files: Files, findings: Findings) -> None:
        self._files, self._findings = files, findings
        self._read: dict[str, Section | None] = {}

    def resolve(self, cls: type[Any], kind: str, given: object, place: tuple[str | int, ...]) -> object:
        """The profile, or None if it is unusable. A mapping is left to be checked with its device."""
        if not isinstance(given, str):
            return given
        shipped = shipped_profiles(cls)
        path = shipped.get(given) or self._files.folder / given
        name = f"{kind}:{given}"
        if not self._files.has(name, path):
            remedy = suggest(given, shipped, "give the path of a file, or one of")
            self._findings.error(place, f"there is no {kind} profile {given}, and no file {path}; {remedy}")
            return None
        if name not in self._read:
            self._read[name] = self._load(name, path, cls, kind)
        return self._read[name]

    def _load(self, name: str, path: Path, cls: type[Any], kind: str) -> Section | None:
        own, profile = Findings(str(path)), None
        try:
            document = parse(self._files.text(name, partial(read_text, path, own)), own)
            own.locate = partial(line_of, document)
            if isinstance(document, dict) and document.get("type") not in (kind, None):
                own.error(("type",), f"this profile is for {document['type']}, not {kind}; name another")
            elif section := section_in(keys_of(cls.Config)["profile"].annotation):
                profile = validate(section, document, own.error).config
            own.raise_errors()
        except PlantFileError:
            profile = None
        self._findings.adopt(own)
        return profile
