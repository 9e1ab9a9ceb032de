"""What a simulation writes to its devices, as the emulators receive it."""

import contextlib
import functools
import itertools
import json
import lzma
import math
import struct
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from loopwright.engine import Simulation
from loopwright_drivers.modbus.emulator import EmulatedUnit

_MODBUS_WRITES = (5, 6, 15, 16)
_RELEASED = Path(__file__).parent / "fixtures/release-a5ec423/writes.json.xz"


class Write(NamedTuple):
    time_ns: int
    device: str
    """Devices that share a Modbus unit are joined by `+`."""
    function: int | None
    """None for a user's own type of device."""
    address: int | str
    """The tag, for a user's own type of device."""
    values: tuple

    def __str__(self):
        place = self.address if self.function is None else f"function {self.function}, address {self.address}"
        return f"{list(self.values)} to {self.device} ({place}) at {self.time_ns / 1e9} s"


def writes_of(plant, scenario, simulation=Simulation):
    """Run `simulation(plant, scenario).finish()`. Gives its verdict, and every write that reached a device.

    Repeated and refused writes are included. They are in order of time, then of device name, then of arrival.
    """
    writes, respond = [], EmulatedUnit.respond

    def note_and_respond(unit, pdu):
        if pdu[0] in _MODBUS_WRITES:
            writes.append(Write(unit.bench.now_ns, "+".join(sorted(unit.devices)), *_decode(pdu)))
        return respond(unit, pdu)

    def with_noting_bench(method):
        return lambda device, bench: method(device, _NotingBench(bench, device.name, writes))

    kinds = {type(device) for device in plant.layout.devices.values()}
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(EmulatedUnit, "respond", note_and_respond))
        for kind in kinds:
            if not kind.__module__.startswith("loopwright_drivers."):
                for name in ("simulate", "emulate"):
                    patches.enter_context(
                        mock.patch.object(kind, name, with_noting_bench(getattr(kind, name)))
                    )
        verdict = simulation(plant, scenario).finish()
    return verdict, sorted(writes, key=lambda write: (write.time_ns, write.device))


def _decode(pdu):
    function, address, number = struct.unpack_from(">BHH", pdu)
    if function == 15:
        return function, address, tuple(pdu[6 + n // 8] >> n % 8 & 1 for n in range(number))
    return function, address, struct.unpack_from(f">{number}H", pdu, 6) if function == 16 else (number,)


class _NotingBench:
    def __init__(self, bench, device, writes):
        self._bench, self._device, self._writes = bench, device, writes

    def __getattr__(self, name):
        return getattr(self._bench, name)

    def write(self, tag, value):
        self._writes.append(Write(self._bench.now_ns, self._device, None, tag, (value,)))
        self._bench.write(tag, value)


@functools.cache
def released_writes():
    """What release a5ec423 wrote in each scenario of its examples, under `EXAMPLE/SCENARIO`."""
    kept = json.loads(lzma.decompress(_RELEASED.read_bytes()))
    return {name: [Write(*row[:4], tuple(row[4])) for row in rows] for name, rows in kept.items()}


def first_difference(found, expected):
    """Names the first write that differs, with its time. None if the two lists agree."""
    for number, pair in enumerate(itertools.zip_longest(found, expected), 1):
        if None in pair or not _agree(*pair):
            ours, theirs = (write or "nothing" for write in pair)
            return f"write {number} is {ours}; expected {theirs}"
    return None


def _agree(one, other):
    """Registers must be equal to the bit. A user's device gets doubles, whose last bits depend on the CPU."""
    if one.function is None and one[:4] == other[:4]:
        return math.isclose(*one.values, *other.values, rel_tol=1e-9, abs_tol=1e-9)
    return one == other
