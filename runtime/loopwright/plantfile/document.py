"""YAML 1.2 text to plain data that remembers its lines.

The data is built from ruamel.yaml's event stream rather than by its loader, which stops at the first
duplicate key, recurses without bound, and lets aliases multiply into an enormous document.
"""

import functools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path as FilePath
from typing import Any, Final

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import ScalarNode
from ruamel.yaml.reader import ReaderError

from loopwright.core.config import Path
from loopwright.core.text import decode
from loopwright.plantfile.problems import Findings, PlantFileError

MAX_BYTES: Final = 8 * 1024 * 1024
MAX_DEPTH: Final = 32
MAX_ALIASED_VALUES: Final = 500_000
MAX_LINE: Final = 100_000
MAX_SEPARATORS: Final = 1_000_000
_CHARACTERS_PER_VALUE: Final = 10  # a long expression costs as much to check as many values

_SCALARS: Final = YAML(typ="safe", pure=True)  # apart from the parser, so `%YAML 1.1` cannot make `no` false
_TAG: Final = "tag:yaml.org,2002:"
_REMEDIES: Final = {
    "\\t": "indent with spaces, not tabs",
    "'%'": 'put quotes around text that starts with %, as in "%"',
    "mapping values are not allowed": "check the indentation, and quote text that holds a colon",
    "expected ',' or": "close the bracket or add the missing comma, here or in the lines above",
    "quoted scalar": "close the quotes",
    "could not find expected ':'": "write a colon and a space after each key",
}


class Map(dict[str, Any]):
    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str | int, int] = {}
        self.blank: list[str] = []
        """The keys with nothing after them, not even `null`."""


class Seq(list[Any]):
    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str | int, int] = {}


def line_of(document: object, path: Path) -> int:
    """The line of the deepest part of `path` that the document has."""
    line = 1
    node: Any = document
    for part in path:
        if (
            not isinstance(node, Map | Seq)
            or part not in node.lines
            or (isinstance(node, Map) and part not in node)
        ):
            break
        line, node = node.lines[part], node[part]  # type: ignore[index]
    return line


class _Unreadable(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def read_text(path: FilePath, findings: Findings) -> str:
    """Raises PlantFileError."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        if len(data) <= MAX_BYTES:
            return decode(data)
        findings.at_line(1, f"the file is over the limit of {MAX_BYTES // 2**20} MiB; is it the right one?")
    except OSError as error:
        findings.at_line(0, f"cannot read it: {error.strerror}; give the path of a readable file")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        findings.at_line(line, "this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    raise PlantFileError(findings.problems)


def parse(text: str, findings: Findings) -> Any:
    """The document. Raises PlantFileError if the text is not one; duplicate keys are only recorded."""
    try:
        if sum(map(text.count, "\n,:[{")) > MAX_SEPARATORS:
            limit = f"{MAX_SEPARATORS:,} lines, commas, colons and brackets"
            raise _Unreadable(1, f"the file is over the limit of {limit}; is it the right one?")
        for number, line in enumerate(text.split("\n"), 1):
            if re.match(r"[^#\"']*?(^ *|:)\xa0", line[:200]):
                raise _Unreadable(number, "there is a non-breaking space here; retype it as an ordinary one")
            if len(line) > MAX_LINE:
                raise _Unreadable(
                    number, f"the line is over the limit of {MAX_LINE:,} characters; break it up"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _Builder(YAML(typ="safe", pure=True).parse(text), findings).document()
    except _Unreadable as error:
        findings.at_line(error.line, str(error))
    except ReaderError as error:
        line_number = text.count("\n", 0, error.position) + 1
        findings.at_line(line_number, f"the control character {error.character:#04x} is not text; remove it")
    except MarkedYAMLError as error:
        findings.at_line(*_explain(error))
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        findings.at_line(1, f"this is not YAML: {error}; check its % directives and \\ escapes")
    raise PlantFileError(findings.problems)


def _explain(error: MarkedYAMLError) -> tuple[int, str]:
    cause = " ".join(part for part in (error.problem, error.context) if part)
    remedy = next((text for sign, text in _REMEDIES.items() if sign in cause), "check the indentation")
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    if error.context_mark and error.context_mark.line + 1 != line:
        if "simple key" in cause:  # the fault is in the key, and only shows on the next line
            return error.context_mark.line + 1, f"this is not valid YAML: {error.problem}; {remedy}"
        cause += f" that starts on line {error.context_mark.line + 1}"
    return line, f"this is not valid YAML: {cause}; {remedy}"


@functools.lru_cache(maxsize=4096)
def _plain(text: str) -> Any:
    """What a scalar without quotes means."""
    tag = _SCALARS.resolver.resolve(ScalarNode, text, (True, False))
    kind = str(tag).removeprefix(_TAG)
    if kind not in ("null", "bool", "int", "float"):
        return text
    try:
        return getattr(_SCALARS.constructor, f"construct_yaml_{kind}")(ScalarNode(tag, text))
    except (ValueError, IndexError):  # such as `0x_`, which only looks like a number
        return text


class _Builder:
    def __init__(self, stream: Iterator[Any], findings: Findings) -> None:
        self._stream = stream
        self._findings = findings
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size and height
        self._values = 0
        self._aliased = 0
        self._deepest = 0

    def document(self) -> Any:
        found = []
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                value = self._node(event, 1)
                if value is not None:
                    found.append(value)
                if len(found) > 1:
                    raise _Unreadable(_line(event), "a second document starts here; remove the --- above")
        return found[0] if found else None

    def _node(self, event: Any, depth: int) -> Any:
        before, outer_deepest = self._values, self._deepest
        is_alias = isinstance(event, events.AliasEvent)
        value, size, height = self._alias(event) if is_alias else (None, 1, 0)
        self._values += size + len(getattr(event, "value", "")) // _CHARACTERS_PER_VALUE
        self._deepest = depth + height
        if self._deepest > MAX_DEPTH:
            raise _Unreadable(_line(event), f"this nests deeper than the limit of {MAX_DEPTH}; flatten it")
        if not is_alias:
            if event.tag not in (None, _TAG + "str"):
                raise _Unreadable(
                    _line(event), f"the YAML tag {event.tag} is not allowed; remove or quote it"
                )
            if isinstance(event, events.ScalarEvent):
                value = self._scalar(event)
            elif isinstance(event, events.MappingStartEvent):
                value = self._mapping(depth)
            else:
                value = self._sequence(depth)
            if event.anchor:
                self._anchors[event.anchor] = (value, self._values - before, self._deepest - depth)
        self._deepest = max(self._deepest, outer_deepest)
        return value

    def _alias(self, event: Any) -> tuple[Any, int, int]:
        if event.anchor not in self._anchors:
            raise _Unreadable(
                _line(event), f"*{event.anchor} has no finished &{event.anchor} above it; add one"
            )
        self._aliased += self._anchors[event.anchor][1]
        if self._aliased > MAX_ALIASED_VALUES:
            limit = f"{MAX_ALIASED_VALUES:,} values"
            raise _Unreadable(_line(event), f"aliases expand past the limit of {limit}; use fewer")
        return self._anchors[event.anchor]

    def _scalar(self, event: Any) -> Any:
        text: str = event.value
        if event.tag or event.style or len(text) > 400:
            return re.sub("[\ud800-\udfff]", "\ufffd", text)
        return _plain(text)

    def _sequence(self, depth: int) -> Seq:
        result = Seq()
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            result.lines[len(result)] = _line(event)
            result.append(self._node(event, depth + 1))
        return result

    def _mapping(self, depth: int) -> Map:
        result, merged = Map(), []
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                self._node(event, depth + 1)  # so that a limit is reported as a limit
                raise _Unreadable(_line(event), "a key must be a plain word; check the brackets")
            key, value = event.value, self._node(following := next(self._stream), depth + 1)
            if value is None and getattr(following, "value", None) == "":
                result.blank.append(key)
                if ":" in key and not event.style:
                    raise _Unreadable(
                        _line(event), f"{key[:80]} is read as one word; put a space after the colon"
                    )
            if key == "<<" and not event.style:
                merged += value if isinstance(value, Seq) else [value]
                if not all(isinstance(source, Map) for source in merged):
                    raise _Unreadable(_line(event), "<< merges only mappings; give it an alias of one")
            elif key in result:
                message = (
                    f"duplicate name {key}, first given on line {result.lines[key]}; rename or remove one"
                )
                self._findings.at_line(_line(event), message)
            else:
                result[key], result.lines[key] = value, _line(event)
        for source in merged:
            for key, value in source.items():
                if key not in result:
                    result[key], result.lines[key] = value, source.lines[key]
        return result


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
