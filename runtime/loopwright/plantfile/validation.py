"""Checks one section against its Config class, and words pydantic's complaints for a control engineer."""

import contextlib
import functools
import re
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from loopwright.core.config import TUNABLE, ConfigError, Path, Section, describe
from loopwright.core.text import closest, suggest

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


def accepts(cls: type[Section], key: str, value: object) -> bool:
    return key in _valid_keys(cls, {key: value})


def validate(cls: type[SectionT], raw: object, complain: Complain) -> Checked[SectionT]:
    """Complain of everything wrong in `raw`, then cut that out, so that later checks can use the rest."""
    data: Any = raw
    lost: dict[Path, set[str]] = {}  # for each section, the keys that were cut out of it or misspelt
    tried = []  # a stand-in that is itself at fault would be cut out and put back for ever
    while True:
        tried.append(data)
        stand_ins: dict[Path, Any] = {}
        try:
            config = cls.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
            meant = {
                (*one["loc"][:-1], _meant(cls, one["loc"]))
                for one in errors
                if one["type"] == "extra_forbidden"
            }
            cuts = set()
            for error in errors:
                place = error["loc"]
                if data is raw and not (error["type"] == "missing" and place in meant):
                    complain(*_explain(cls, error))
                if error["type"] != "missing":
                    cuts.add(place)
                elif place[-1] in (spare := _class_at(cls, place[:-1]).stand_ins):
                    stand_ins[place] = spare[str(place[-1])]
                else:
                    cuts.add(place[:-1])
            gone = {*cuts, *meant, *stand_ins}
        else:
            faults = list(_section_problems(config, ()))
            if not faults:
                return Checked(config, _values(config))
            for section, fault in faults:
                if not _follows_from(fault, lost.get(section, set())):
                    complain((*section, *fault.path), str(fault))
            gone = cuts = {(*section, *fault.path) for section, fault in faults}
            absent = (key for key in cls.stand_ins if (key,) in cuts and key not in data)
            stand_ins = {(key,): cls.stand_ins[key] for key in absent}
        for place in gone:
            for length, key in enumerate(place):
                lost.setdefault(place[:length], set()).add(str(key))
        remainder = _with(_without(data, cuts - {()}), stand_ins)
        if () in cuts or remainder in tried:
            return Checked(None, _valid_keys(cls, remainder))
        data = remainder


def _follows_from(fault: ConfigError, lost: set[str]) -> bool:
    """Whether a fault may be only the result of cutting these keys out."""
    words = {*re.findall(r"\w+", str(fault)), *map(str, fault.path[:1])}
    return bool(lost) and (
        not fault.path or any(key in words or key.removesuffix("s") in words for key in lost)
    )


def _with(data: Any, additions: Mapping[Path, Any]) -> Any:
    for (key, *rest), value in additions.items():
        if isinstance(data, dict) and (not rest or key in data):
            data = {**data, key: _with(data[key], {tuple(rest): value}) if rest else value}
    return data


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


def _class_at(cls: type[Section], place: Path) -> type[Section]:
    parts = (part for part in place if not isinstance(part, int))
    for part in parts:
        annotation = keys_of(cls)[str(part)].annotation
        cls = section_in(annotation) or cls
        if any(typing.get_origin(one) is dict for one in (annotation, *typing.get_args(annotation))):
            next(parts, None)
    return cls


def _meant(cls: type[Section], place: Path) -> str:
    """The key that an unknown one most likely stands for."""
    section, key = _class_at(cls, place[:-1]), str(place[-1])
    return section.misnomers.get(key) or closest(key, keys_of(section)) or key


def _explain(cls: type[Section], error: ErrorDetails) -> tuple[Path, str]:
    place, found, context = error["loc"], describe(error["input"]), error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return place, str(context["error"])
        case "missing":
            meaning = " ".join(
                (keys_of(_class_at(cls, place[:-1]))[str(place[-1])].description or "").split()
            )
            return place[:-1], f"{place[-1]} is missing; add it. {meaning}".rstrip()
        case "extra_forbidden":
            key = str(place[-1])
            remedy = suggest(_meant(cls, place), keys_of(_class_at(cls, place[:-1])), "the keys here are")
            if error["input"] is None and not key.isidentifier():
                remedy = (
                    "inside {...} a comma ends a value, so quote text that holds one, and write 1,5 as 1.5"
                )
            return place, f"unknown key; {remedy}"
        case "literal_error":
            choices = [word.strip("'") for word in context["expected"].replace(" or ", ", ").split(", ")]
            same = [one for one in choices if one.lower() == str(error["input"]).lower()]
            remedy = f"did you mean {same[0]}?" if same else f"choose from {', '.join(choices)}"
            return place, f"{found} is not a choice here; {remedy}"
        case "model_type" | "dict_type":
            return place, f"expected a mapping, found {found}; write key: value pairs, indented or in {{...}}"
        case "list_type":
            return place, f"expected a list, found {found}; put it in [...]"
        case "too_short":
            return place, f"it needs at least {context['min_length']} entry; add one"
        case "too_long":
            return place, f"it is over the limit of {context['max_length']} entries; remove some"
    return place, f"{error['msg']}, found {found}"
