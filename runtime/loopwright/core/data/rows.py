"""The rows of a text file, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Final

from loopwright.core.data.cells import DataError, is_number
from loopwright.core.text import marked_encoding

Row = tuple[int, list[str]]
"""Its line, and its cells."""

SAMPLE: Final = 300
_LONGEST_LINE: Final = 2**20
_WORD: Final = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?(?: [AP]M\b)?)')


class Words(list[str]):
    """Cells that were parted by spaces, among which an empty one leaves no trace."""


def _encoding(head: bytes) -> str:
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old or locked workbook; save the table as CSV or xlsx")
    if marked := marked_encoding(head):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _separator(lines: Sequence[str]) -> str | None:
    """None stands for spaces."""
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return stated[1]
    data = [re.sub(r'"[^"]*"', "0", line) for line in lines if re.search(r"\d", line)][-50:]
    for one in "\t;|":
        if 2 * sum(one in line.strip(" \n") for line in data) > len(data):
            return one
    spaced = (words for words in map(str.split, data) if len(words) > 1 and is_number(words[-1]))
    if 2 * sum(
        not any(word.endswith(",") or word.startswith(",") for word in words) for words in spaced
    ) > len(data):
        return (
            None if any("," not in line or all(map(_is_whole_cell, line.split())) for line in data) else ","
        )
    return ","


def _is_whole_cell(word: str) -> bool:
    return "," not in word or is_number(word)


def _lines(stream: io.TextIOWrapper) -> Iterator[str]:
    for number, line in enumerate(iter(partial(stream.readline, _LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE:
            raise DataError("this line is over a million characters long; is it a table?", number)
        yield line


def read_rows(path: Path, *, lone_numbers: bool = False) -> Generator[Row, None, None]:
    """All but blank ones. `lone_numbers` lets 1,5 be a whole row. Raises DataError or OSError."""
    with path.open("rb") as raw:
        encoding = _encoding(raw.read(2**16))
    with path.open(encoding=encoding, errors="replace") as stream:
        lines = _lines(stream)
        head = [line.lstrip("\ufeff") for line in itertools.islice(lines, SAMPLE)]
        separator = _separator(head)
        if lone_numbers and separator == "," and all(map(_is_whole_cell, head)):
            separator = ";"
        if separator is None:
            for number, line in enumerate(itertools.chain(head, lines), 1):
                if words := Words(quoted or bare for quoted, bare in _WORD.findall(line)):
                    yield number, words
            return
        reader = csv.reader(itertools.chain(head, lines), delimiter=separator, skipinitialspace=True)
        ended = 0
        try:
            for cells in reader:
                if reader.line_num - ended > 20:
                    raise DataError("a quotation mark here is never closed; remove it", ended + 1)
                if any(cells):
                    yield ended + 1, cells
                ended = reader.line_num
        except csv.Error as error:
            raise DataError(f"this is not a row of a table ({error}); mend or remove it", ended + 1) from None
