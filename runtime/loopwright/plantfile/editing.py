"""Edits of a parsed plant file. The original is never changed."""

import copy
import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from loopwright.plantfile.plant import Plant
from loopwright.plantfile.source import Files


def replaced(node: Any, path: Sequence[Any], value: object) -> Any:
    """A copy. What a YAML alias shares with that place keeps its own value."""
    if not path:
        return value
    node = {} if node is None else copy.copy(node)
    node[path[0]] = replaced(node[path[0]] if isinstance(node, list) else node.get(path[0]), path[1:], value)
    return node


def removed(node: Any, path: Sequence[Any]) -> Any:
    """A copy without that place. Raises LookupError if there is none."""
    node = copy.copy(node)
    if len(path) > 1:
        node[path[0]] = removed(node[path[0]], path[1:])
    else:
        del node[path[0]]
    return node


def edited(document: Any, edits: Mapping[str, object]) -> Any:
    """Each key is a place, as in `blocks.TIC1.kp`. None removes what is there. Raises ValueError."""
    for place, value in edits.items():
        try:
            path = place.split(".")
            document = removed(document, path) if value is None else replaced(document, path, value)
        except (LookupError, TypeError, AttributeError):
            raise ValueError(
                f"the file has no such place as {place}; name one as in blocks.TIC1.kp"
            ) from None
    return document


def plant_of(document: Mapping[str, Any], like: Plant, without: Collection[str] = ()) -> Plant:
    """The plant of a document that stands in the place of another's file. Raises PlantFileError."""
    files = Files(like.folder)
    files.read.update(like.source.files)
    text = json.dumps(document)
    return Plant(text, like.file, like.types, without=without, files=files, document=dict(document))
