"""A failure as a plant file that a person can read."""

import io
import os
import textwrap
from pathlib import Path
from typing import Any, Final

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from loopwright.core.config import Path as Place
from loopwright.plantfile.plant import Plant

_WIDTH: Final = 110
_FIRST_WORDS: Final = "# Found by loopwright stress."


def one_line(value: Any) -> str:
    """As YAML in flow style."""
    return _dump(_styled(value, None, ())).strip()


def plant_text(document: dict[str, Any], comment: str) -> str:
    """Each entry that fits is on one line. A line of the comment that is indented is never wrapped."""
    lines = [_FIRST_WORDS]
    for line in comment.splitlines():
        lines += [
            f"# {part}" for part in ([line] if line.startswith(" ") else textwrap.wrap(line, _WIDTH - 2))
        ]
    for key, value in document.items():
        lines += [""] * isinstance(value, dict)
        lines.append(_dump(_styled({key: value}, _WIDTH, ())).rstrip("\n"))
    return "\n".join(lines) + "\n"


def _dump(data: Any) -> str:
    yaml, stream = YAML(pure=True), io.StringIO()
    yaml.width = 2**20
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(type(None), _null)
    yaml.dump(data, stream)
    return stream.getvalue()


def _null(representer: Any, _: None) -> Any:
    return representer.represent_scalar("tag:yaml.org,2002:null", "null")


def _styled(node: Any, room: int | None, place: Place) -> Any:
    """With no `room`, all of it is in flow style."""
    if not isinstance(node, dict | list):
        return node
    if room is not None and len(place) > 1:
        is_scenario = place[0] == "scenarios" and (len(place) == 2 or place[2:] == ("events",))
        is_event = place[0] == "scenarios" and len(place) == 4
        if is_event or (not is_scenario and len(f"{place[-1]}: {one_line(node)}") <= room):
            room = None
    inner = None if room is None else room - 2 * bool(place)
    result: Any
    if isinstance(node, dict):
        result = CommentedMap((key, _styled(one, inner, (*place, key))) for key, one in node.items())
    else:
        result = CommentedSeq(_styled(one, inner, (*place, index)) for index, one in enumerate(node))
    if room is None:
        result.fa.set_flow_style()
    return result


def seen_from(folder: Path, document: dict[str, Any], origin: Plant) -> dict[str, Any]:
    """The document with the paths of the files that it names changed, so that it loads from that folder."""
    data_files = origin.data_files()

    def moved(name: str) -> str:
        return (
            name
            if os.path.isabs(name)
            else os.path.relpath((origin.folder / name).resolve(), folder.resolve())
        )

    def visit(node: Any, place: Place) -> Any:
        if isinstance(node, dict):
            return {key: visit(one, (*place, key)) for key, one in node.items()}
        if isinstance(node, list):
            return [visit(one, place) for one in node]
        if not isinstance(node, str):
            return node
        key, (file, _, cls) = str(place[-1]).rpartition(".")[2], node.rpartition(":")
        if key == "type" and file.endswith(".py"):
            return f"{moved(file)}:{cls}"
        is_path = (
            (place[0] == "scenarios" and place[-1] == "reload")
            or (place[0] == "models" and node in data_files)
            or (key == "profile" and (origin.folder / node).is_file())
        )
        return moved(node) if is_path else node

    result: dict[str, Any] = visit(document, ())
    return result


def save(text: str, folder: Path, stem: str) -> Path:
    """No file is overwritten: if the name is taken by another text, it gets a number. Raises OSError."""
    data, number = text.encode(), 1
    while True:
        path = folder / (f"{stem}.yaml" if number == 1 else f"{stem}-{number}.yaml")
        try:
            with path.open("xb") as stream:
                stream.write(data)
        except FileExistsError:
            if not (path.is_file() and path.read_bytes() == data):
                number += 1
                continue
        return path
