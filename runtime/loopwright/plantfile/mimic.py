"""A mimic diagram: an SVG file, cut down to a picture, whose elements may be bound to signals.

The page gets it as a tree of data and builds the elements itself, so no markup of the file's is ever parsed
by a browser.
"""

import math
import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, Final
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from loopwright.core.service import Outline
from loopwright.core.signals import Kind
from loopwright.core.text import suggest

Node = dict[str, Any]

_SVG: Final = "{http://www.w3.org/2000/svg}"
_LINK: Final = "{http://www.w3.org/1999/xlink}href"
_DEEPEST: Final = 60
_MOST_ELEMENTS: Final = 20_000
_ELEMENTS: Final = frozenset(
    {"svg", "g", "defs", "symbol", "use", "title", "desc", "style", "image", "marker", "pattern", "mask"}
    | {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon", "text", "tspan", "textPath"}
    | {"clipPath", "linearGradient", "radialGradient", "stop"}
)
_WRAPPERS: Final = ("a", "switch")  # what is inside them is kept
_PICTURE: Final = re.compile(r"#[\w.:-]+|data:image/(png|jpeg|gif|webp);base64,[\w+/=\s]*", re.ASCII)
_REACHES_OUT: Final = re.compile(r"""url\((?!\s*['"]?#)|image-set|@import|\\""", re.IGNORECASE)
_KINDS: Final = {
    "data-text": tuple(Kind),
    "data-level": (Kind.NUMBER,),
    "data-on": (Kind.SWITCH, Kind.NUMBER),
    "data-alarm": (Kind.SWITCH,),
}
_BINDINGS: Final = (*_KINDS, "data-loop", "data-range", "data-digits")


def read_mimic(text: str) -> Node:
    """Raises ValueError."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ParseError as error:
        raise ValueError(f"it is not well-formed XML ({error}); save it as plain SVG") from None
    except DefusedXmlException:
        raise ValueError("it declares entities; save it as plain SVG") from None
    if root.tag.removeprefix(_SVG) != "svg":
        raise ValueError("it is not an SVG drawing; save it as plain SVG")
    if sum(1 for _ in root.iter()) > _MOST_ELEMENTS:
        raise ValueError(f"it has over {_MOST_ELEMENTS:,} elements; simplify it")
    return _node(root, 0) or {}


def _node(element: Element, depth: int) -> Node | None:
    tag = element.tag.removeprefix(_SVG)
    if depth > _DEEPEST:
        raise ValueError(f"its groups nest over {_DEEPEST} deep; ungroup some")
    if tag not in (*_ELEMENTS, *_WRAPPERS) or (
        tag == "style" and _REACHES_OUT.search("".join(element.itertext()))
    ):
        return None
    attributes: dict[str, str] = {}
    for key, value in element.attrib.items():
        if key in ("href", _LINK):
            attributes |= {"href": value} if _PICTURE.fullmatch(value) else {}
        elif re.fullmatch(
            r"(?!on|href)[a-z][\w-]*", key, re.IGNORECASE | re.ASCII
        ) and not _REACHES_OUT.search(value):
            attributes[key] = value
    children: list[Node | str | None] = [element.text]
    for child in element:
        children += [_node(child, depth + 1), child.tail]
    kept = [one for one in children if one and (not isinstance(one, str) or one.strip() or tag == "text")]
    return {"tag": "g" if tag in _WRAPPERS else tag, "attributes": attributes, "children": kept}


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for child in node["children"]:
        if not isinstance(child, str):
            yield from _walk(child)


def mimic_of(file: str | None, outline: Outline) -> Node | None:
    """None if there is none that can be shown."""
    try:
        return None if file is None else read_mimic(outline.text_of(file))
    except ValueError:
        return None


def mimic_problems(file: str | None, outline: Outline) -> Iterator[str]:
    if file is None:
        return
    try:
        text = outline.text_of(file)
    except ValueError as error:
        yield str(error)
        return
    try:
        nodes = list(_walk(read_mimic(text)))
    except ValueError as error:
        yield f"{file}: {error}"
        return
    for node in nodes:
        for key, value in node["attributes"].items():
            try:
                _check_binding(node, key, value, outline)
            except ValueError as error:
                before, found, _ = text.partition(f'{key}="{value}"')
                line = f":{before.count(chr(10)) + 1}" if found else ""
                yield f"{file}{line}: {key}: {error}"


def _check_binding(node: Node, key: str, value: str, outline: Outline) -> None:
    if key in _KINDS and (port := outline.port(value)).kind not in _KINDS[key]:
        raise ValueError(f"{value} is a {port.kind.value}; name a {_KINDS[key][0].value}")
    if key == "data-text" and node["tag"] not in ("text", "tspan"):
        raise ValueError(f"a {node['tag']} has no text; put it on a text element")
    if key == "data-level" and not (outline.port(value).range or "data-range" in node["attributes"]):
        raise ValueError(f'{value} has no range; add one, as in data-range="0 100"')
    if key == "data-loop":
        try:
            outline.port(f"{value}.actual_mode")
        except ValueError:
            raise ValueError(f"there is no loop {value}; check the name") from None
    if key == "data-digits" and not re.fullmatch("[0-9]", value):
        raise ValueError("give the number of decimals, from 0 to 9")
    if key == "data-range" and not _is_range(value):
        raise ValueError('give the lowest and the highest value, as in "0 100"')
    # Drawing programs leave data attributes of their own, so only a near miss is an error.
    if (
        key.startswith("data-")
        and key not in _BINDINGS
        and (near := get_close_matches(key, _BINDINGS, 1, 0.85))
    ):
        raise ValueError(suggest(key, near))


def _is_range(text: str) -> bool:
    try:
        low, high = map(float, text.split())
    except ValueError:
        return False
    return -math.inf < low < high < math.inf
