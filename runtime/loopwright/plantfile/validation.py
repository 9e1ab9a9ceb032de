"""Checks one section against its Config class, and words pydantic's complaints for a control engineer."""

import contextlib
import functools
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from loopwright.core.config import TUNABLE, ConfigError, Path, Section, describe
from loopwright.core.text import suggest

SectionT = TypeVar("SectionT", bound=Section)
Complain = Callable[[Path, str], None]


class Checked(NamedTuple, Generic[SectionT]):
    config: SectionT | None
    """The section less whatever was wrong in it, or None if it cannot stand without that."""
    values: dict[str, Any]
    """The keys that are valid by themselves."""


@functools.cache
def keys_of(cls: type[Section]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in cls.model_fields.items()}


@functools.cache
def tunable_keys(cls: type[Section]) -> tuple[str, ...]:
    return tuple(key for key, field in keys_of(cls).items() if TUNABLE in field.metadata)


def validate(cls: type[SectionT], raw: object, complain: Complain) -> Checked[SectionT]:
    """Complain of everything wrong in `raw`, then cut that out, so that later checks can use the rest."""
    data: Any = raw
    damaged: set[Path] = set()  # sections that have lost a part, where further faults may be our own doing
    while True:
        try:
            config = cls.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
            if data is raw:
                for error in errors:
                    complain(*_explain(cls, error))
            cuts = {error["loc"][:-1] if error["type"] == "missing" else error["loc"] for error in errors}
        else:
            faults = list(_section_problems(config, ()))
            if not faults:
                return Checked(config, _values(config))
            for section, fault in faults:
                if section not in damaged:
                    complain((*section, *fault.path), str(fault))
            cuts = {section for section, _ in faults}
        damaged.update(cut[:length] for cut in cuts for length in range(len(cut)))
        remainder = _without(data, cuts - {()})
        if () in cuts or remainder == data:
            return Checked(None, _valid_keys(cls, remainder))
        data = remainder


def walk(value: object, path: Path) -> Iterator[tuple[Path, object]]:
    """Every value inside a validated one, with its place."""
    yield path, value
    parts: Iterable[tuple[str | int, object]] = ()
    if isinstance(value, Section):
        parts = _values(value).items()
    elif isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, list):
        parts = enumerate(value)
    for key, part in parts:
        if part is not None and not isinstance(part, float):
            yield from walk(part, (*path, key))


def _values(config: Section) -> dict[str, Any]:
    return dict(zip(keys_of(type(config)), vars(config).values(), strict=True))


def _section_problems(config: Section, path: Path) -> Iterator[tuple[Path, ConfigError]]:
    for place, value in walk(config, path):
        if isinstance(value, Section):
            for fault in value.problems():
                yield place, fault


def _without(data: Any, cuts: Iterable[Path]) -> Any:
    """A copy with these places removed. A list goes whole, so that no position in the file shifts."""
    if not isinstance(data, dict):
        return data
    below: dict[str | int, list[Path]] = {}
    for cut in cuts:
        below.setdefault(cut[0], []).append(cut[1:])
    return {
        key: _without(value, below[key]) if key in below else value
        for key, value in data.items()
        if key not in below or (isinstance(value, dict) and () not in below[key])
    }


@functools.cache
def _adapter(cls: type[Section], key: str) -> TypeAdapter[Any]:
    field = keys_of(cls)[key]
    annotation: Any = Annotated[field.annotation, None, *field.metadata]
    return TypeAdapter(annotation)


def _valid_keys(cls: type[Section], data: object) -> dict[str, Any]:
    values = {}
    for key, value in data.items() if isinstance(data, Mapping) else ():
        if key in keys_of(cls):
            with contextlib.suppress(ValidationError):
                values[key] = _adapter(cls, key).validate_python(value)
    return values


def section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def _keys_at(cls: type[Section], place: Path) -> dict[str, FieldInfo]:
    """The keys of the section at `place`."""
    parts = iter(place)
    for part in parts:
        annotation = keys_of(cls)[str(part)].annotation
        cls = section_in(annotation) or cls
        if any(typing.get_origin(one) in (dict, list) for one in (annotation, *typing.get_args(annotation))):
            next(parts, None)
    return keys_of(cls)


def _explain(cls: type[Section], error: ErrorDetails) -> tuple[Path, str]:
    place, found, context = error["loc"], describe(error["input"]), error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return place, str(context["error"])
        case "missing":
            meaning = " ".join((_keys_at(cls, place[:-1])[str(place[-1])].description or "").split())
            return place[:-1], f"{place[-1]} is missing; add it. {meaning}".rstrip()
        case "extra_forbidden":
            key = str(place[-1])
            remedy = suggest(key, _keys_at(cls, place[:-1]), "the keys here are")
            if error["input"] is None and ":" in key:
                remedy = "put a space after the colon"
            elif error["input"] is None and not key.isidentifier():
                remedy = (
                    "inside {...} a comma ends a value, so quote text that holds one, and write 1,5 as 1.5"
                )
            return place, f"unknown key; {remedy}"
        case "literal_error":
            choices = [word.strip("'") for word in context["expected"].replace(" or ", ", ").split(", ")]
            return place, f"{found} is not a choice here; {suggest(str(error['input']), choices)}"
        case "model_type" | "dict_type":
            return place, f"expected a mapping, found {found}; write key: value pairs, indented or in {{...}}"
        case "list_type":
            return place, f"expected a list, found {found}; put it in [...]"
        case "too_short":
            return place, f"it needs at least {context['min_length']} entry; add one"
        case "too_long":
            return place, f"it is over the limit of {context['max_length']} entries; remove some"
    return place, f"{error['msg']}, found {found}"
