"""The `probe` command."""

import asyncio
import contextlib
import json
import math
from collections.abc import Sequence
from typing import Annotated, Any, get_args

import typer

from loopwright.cli import common
from loopwright.cli.common import FAILED, Json, fail
from loopwright.core.device import DeviceError
from loopwright_drivers.modbus.address import Address, parse_link
from loopwright_drivers.modbus.client import Client, make_link
from loopwright_drivers.modbus.codec import FORMATS, Order
from loopwright_drivers.modbus.protocol import ADDRESSES, MAX_READ_REGISTERS, ExceptionReply, Table


def _start(what: str) -> Any:
    return typer.Option(parser=_address, metavar="ADDRESS", help=f"Read {what} from this zero-based address.")


def _address(text: str) -> int:
    with contextlib.suppress(ValueError):
        if 0 <= (address := int(text, 16 if text.lower().startswith("0x") else 10)) < ADDRESSES:
            return address
    raise typer.BadParameter(f"{text} is not an address; give 0 to 65535, or 0x0 to 0xFFFF")


def probe(
    link: Annotated[str, typer.Argument(metavar="LINK", help="As in a plant file.", show_default=False)],
    unit_id: Annotated[int, typer.Option(min=0, max=255, metavar="N", help="The Modbus unit.")] = 1,
    holding: Annotated[int | None, _start("holding registers")] = None,
    input_: Annotated[
        int | None, typer.Option("--input", parser=_address, metavar="ADDRESS", help="Read input registers.")
    ] = None,
    coil: Annotated[int | None, _start("coils")] = None,
    discrete: Annotated[int | None, _start("discrete inputs")] = None,
    count: Annotated[int, typer.Option(min=1, max=MAX_READ_REGISTERS, metavar="N", help="How many.")] = 4,
    timeout: Annotated[float | None, common.duration_option("Wait this long for a reply (1s)")] = None,
    as_json: Json = False,
) -> None:
    """Show registers in every type and byte order. It only reads: by default, holding registers from 0."""
    try:
        address = parse_link(link)
    except ValueError as error:
        fail(error)
    starts = {Table.HOLDING: holding, Table.INPUT: input_, Table.COIL: coil, Table.DISCRETE: discrete}
    given = [(table, start) for table, start in starts.items() if start is not None] or [(Table.HOLDING, 0)]
    if len(given) > 1:
        fail("give only one of --holding, --input, --coil and --discrete")
    if address.rtu and unit_id == 0:
        fail("on RTU, unit 0 is a broadcast, which nothing answers; give 1 to 247")
    table, start = given[0]
    count = min(count, ADDRESSES - start)
    try:
        words, refused = asyncio.run(_read(address, unit_id, table, start, count, timeout or 1.0))
    except DeviceError as error:
        fail(f"{error}; check the link, its settings and --unit-id", FAILED)
    if not words:
        fail(f"{table.describe(start, count)}: {refused[start]}; try another table or address", FAILED)

    found = {
        place: {"bool": bool(word)} if table.holds_bits else _meanings(words, place)
        for place, word in words.items()
    }
    if as_json:
        print(json.dumps({"table": table.name.lower(), "values": found, "refused": refused}))
    else:
        print(_as_text(table, found, refused))


async def _read(
    address: Address, unit: int, table: Table, start: int, count: int, wait: float
) -> tuple[dict[int, int], dict[int, str]]:
    """Where the whole range is refused, it finds out which addresses exist."""
    link = make_link(address)
    client = Client(link, address, unit, wait)
    words: dict[int, int] = {}
    refused = {}
    try:
        with contextlib.suppress(ExceptionReply):
            return dict(enumerate(await client.read(table, start, count), start)), {}
        for place in range(start, start + count):
            try:
                (words[place],) = await client.read(table, place, 1)
            except ExceptionReply as refusal:
                refused[place] = str(refusal)
        return words, refused
    finally:
        await link.close()


def _meanings(words: dict[int, int], place: int) -> dict[str, Any]:
    meanings: dict[str, Any] = {"hex": f"{words[place]:04X}"}
    for name, form in FORMATS.items():
        places = range(place, place + form.words)
        if name != "bool" and all(one in words for one in places):
            values = {order: form.decode([words[one] for one in places], order) for order in get_args(Order)}
            meanings[name] = {
                order: value if math.isfinite(value) else str(value) for order, value in values.items()
            }
    return meanings


def _as_text(table: Table, found: dict[int, dict[str, Any]], refused: dict[int, str]) -> str:
    rows: list[Sequence[object]] = []
    for place in sorted({*found, *refused}):
        meanings = dict(found.get(place, {}))
        first = [
            place,
            "refused" if place in refused else meanings.pop("hex", None) or str(meanings.pop("bool")).lower(),
        ]
        for name, values in meanings.items():
            rows.append(
                [*first, name, *(f"{one:.7g}" if isinstance(one, float) else one for one in values.values())]
            )
            first = ["", ""]
        if not meanings:
            rows.append(first)
    return common.table(
        [table.name.lower(), "value", *([] if table.holds_bits else ["type", *get_args(Order)])], rows
    )
