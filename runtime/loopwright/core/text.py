"""Users' text: decoding their files, and guessing what a misspelt word meant."""

import codecs
import difflib
import json
import os
import traceback
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding, if the first bytes give it away."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 2 and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[1] == 0 else "utf-16-be"
    return encoding


def decode(data: bytes) -> str:
    """The text of a file as any common editor saves it, with `\\n` line ends.

    Raises UnicodeDecodeError if it is none of UTF-8, UTF-16, UTF-32 and Windows-1252.
    """
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = data.decode("cp1252")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely misspells."""
    folded = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:100].lower(), folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], what: str = "choose from") -> str:
    """The remedy for an unknown word: its likely spelling, or else the choices."""
    names = list(known)
    match = closest(word, names)
    if match is not None:
        return f"did you mean {match}?"
    if not names:
        return "there is none to choose from"
    return f"{what} {', '.join(names[:50])}{', ...' if len(names) > 50 else ''}"


def show_value(value: object) -> str:
    """A value as a plant file would spell it, cut short if it is long."""
    if isinstance(value, float):
        return f"{value:.10g}"
    text = value if isinstance(value, str) else json.dumps(value, default=repr)
    return text if len(text) <= 200 else text[:197] + "..."


def describe_failure(error: BaseException) -> str:
    """An exception and its place. Unlike a formatted traceback, this reads no file."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    return f"{error!r} in {frame.f_code.co_name}, at {os.path.basename(frame.f_code.co_filename)}:{line}"
