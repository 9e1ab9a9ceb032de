"""From a message to a tag's value, and for the emulator, back."""

import json
import re
from collections.abc import Iterable
from typing import Any, Final

from loopwright.core.broker_link import MAX_PACKET
from loopwright.core.config import describe
from loopwright.core.device import Failure, Reading
from loopwright.core.signals import BAD, GOOD, HUGE, Quality
from loopwright_drivers.mqtt.config import MqttInput

_NUMBER: Final = re.compile(r"[-+]?(\d{1,200}(\.\d{0,200})?|\.\d{1,200})([eE][-+]?\d{1,4})?", re.ASCII)
_SWITCHES: Final = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}
_QUALITIES: Final = {str(one): one for one in Quality}


def parse(payload: bytes) -> Any:
    """What is not JSON is taken as text."""
    if not payload:
        return Failure("its topic has been cleared", definite=True)
    if len(payload) > MAX_PACKET:
        return Failure(f"its message is over {MAX_PACKET} bytes", definite=True)
    text = payload.decode(errors="replace").strip()
    try:
        return json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        return text


def decode(document: Any, keys: MqttInput) -> Reading | Failure:
    if isinstance(document, Failure):
        return document
    try:
        quality = _quality(document) if keys.field is None else GOOD
        if quality is BAD:
            raise ValueError("its sender says so")
        field = keys.field or ("value" if isinstance(document, dict) else None)
        return Reading(_value(_find(document, field), keys), quality)
    except ValueError as error:
        return Failure(str(error), definite=True)


def stamp_of(document: Any) -> float | None:
    """When a node took the value."""
    stamp = document.get("time") if isinstance(document, dict) else None
    return float(stamp) if isinstance(stamp, int | float) and abs(stamp) < HUGE else None


def _quality(document: Any) -> Quality:
    word = document.get("quality", "good") if isinstance(document, dict) else "good"
    if not isinstance(word, str) or word.lower() not in _QUALITIES:
        raise ValueError(f"its quality is {describe(word)}, not good, uncertain or bad")
    return _QUALITIES[word.lower()]


def _find(document: Any, field: str | None) -> Any:
    for part in field.split(".") if field else ():
        if isinstance(document, dict) and part in document:
            document = document[part]
        elif isinstance(document, list) and part.isdecimal() and int(part) < len(document):
            document = document[int(part)]
        else:
            raise ValueError(f"its message has no field {field}")
    return document


def _value(found: Any, keys: MqttInput) -> float | bool:
    if keys.equals is not None:
        if not isinstance(found, str | int):
            raise ValueError(f"expected a word, found {describe(found)}")
        return (found if isinstance(found, str) else json.dumps(found)) == keys.equals
    if keys.is_switch:
        if found in (0, 1):
            return bool(found)
        if isinstance(found, str) and found.lower() in _SWITCHES:
            return _SWITCHES[found.lower()]
        raise ValueError(f"expected true or false, found {describe(found)}")
    value = float(found) if isinstance(found, str) and _NUMBER.fullmatch(found) else found
    if isinstance(value, bool) or not isinstance(value, int | float) or not -HUGE < value < HUGE:
        raise ValueError(f"expected a number, found {describe(found)}")
    if keys.valid is not None and not keys.valid[0] <= value <= keys.valid[1]:
        raise ValueError(f"{value:g} is outside {keys.valid[0]:g} to {keys.valid[1]:g}")
    return float(value)


def encode(tags: Iterable[tuple[MqttInput, Reading]]) -> bytes:
    """The message of one topic, from which `decode` gives each of its tags this reading."""
    document: dict[str, Any] = {}
    for keys, (value, quality) in tags:
        *parents, last = (keys.field or "value").split(".")
        place = document
        for part in parents:
            place = place.setdefault(part, {})
        if keys.field is None:
            document["quality"] = str(quality)
        if quality is BAD:
            place[last] = None
        elif keys.equals is None:
            place[last] = bool(value) if keys.is_switch else float(value)
        elif value:
            place[last] = keys.equals
        else:
            place.setdefault(last, f"not {keys.equals}")
    return json.dumps(document).encode()
