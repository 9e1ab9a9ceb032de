"""The last write to a device: when a run ends, when a reload takes the device out, and for `safe`."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Final, NamedTuple

from loopwright.core.device import Driver, Failure, Shared
from loopwright.engine.io.poller import reason_of
from loopwright.engine.io.verification import Verification
from loopwright.plantfile.plant import Plant

_RETRY: Final = 0.1
_LONGEST: Final = 20.0
"""Seconds for a device that keeps answering. The systemd unit allows 30 for the whole stop."""


class Patience(NamedTuple):
    """The limits of one device's last write, in seconds."""

    retrying: float
    """Attempts are made until one that began after this long has ended."""
    silence: float
    """After `retrying`, a device that has not answered for this long is given up, even in mid-attempt."""
    longest: float
    """Nothing goes on beyond this."""


def patience_for(plant: Plant, name: str, pause: float = 0.0) -> Patience:
    """`pause` is the driver's rest before each request."""
    line = plant.line_of[name]
    timeouts = {one: plant.layout.devices[one].config.timeout for one in line.usages}
    retrying = plant.header.safe_timeout + line.wait_of(name)
    owed_reply = max(timeouts.values())
    lost_exchange = line.usages[name].longest_wait + 2 * pause + _RETRY
    second_attempt = timeouts[name] + pause + line.busy + _RETRY
    own = owed_reply + lost_exchange + second_attempt
    queueing = 2 * (sum(timeouts.values()) - timeouts[name])  # behind dead neighbours, for both attempts
    return Patience(retrying, own + queueing, max(retrying, own, _LONGEST))


async def write_finally(
    plant: Plant,
    name: str,
    driver: Driver,
    values: Mapping[str, float | bool],
    *,
    last: bool = True,
    late: float = 0.0,
) -> dict[str, str]:
    """Gives the outputs not made safe, or else the device, with the reason. See `Patience` for how long.

    Unless it is the `last` write, the device carries on under another driver, and so does its watchdog.
    For `late` seconds, the device may still show values from before the last ones that were written to it.
    """
    loop, patience = asyncio.get_running_loop(), patience_for(plant, name, driver.pause_before_request)
    start = loop.time()
    unwritten = dict.fromkeys(values or [name], "")

    async def keep_trying() -> None:
        nonlocal unwritten
        while True:
            is_final = loop.time() - start >= patience.retrying
            try:
                wanted = {tag: values[tag] for tag in unwritten if tag in values}
                driver.bypass_write_cache(wanted)
                failures = await (driver.write_last if last else driver.write)(wanted)
                unwritten = {tag: failure.reason for tag, failure in failures.items()}
            except Exception as error:
                unwritten = dict.fromkeys(unwritten, reason_of(error))
            if is_final or not unwritten:
                return
            await asyncio.sleep(_RETRY)

    trying = asyncio.create_task(keep_trying())
    try:
        await _wait_while_answering(trying, driver, patience)
    finally:
        trying.cancel()
    if not unwritten and values:
        await asyncio.sleep(start + min(late, _LONGEST) - loop.time())
        return await _read_back(
            plant, name, driver, values, min(plant.stale_after(name), start + _LONGEST - loop.time())
        )
    cut_short = f"it had not been taken after {loop.time() - start:.1f} s"
    return {tag: reason or cut_short for tag, reason in unwritten.items()}


async def _read_back(
    plant: Plant, name: str, driver: Driver, values: Mapping[str, float | bool], patience: float
) -> dict[str, str]:
    """A device may show a write late, and the next start must not take up from the value before it.

    Gives the outputs that still read back something else. One that cannot be read was acknowledged, at least.
    """
    verification = Verification(plant.layout.devices[name])
    unseen, differing = {tag: value for tag, value in values.items() if verification.can_check(tag)}, {}
    with contextlib.suppress(Exception):
        async with asyncio.timeout(patience + 2 * _RETRY):
            while unseen:
                found = await driver.verify(unseen)
                differing = {
                    tag: reading
                    for tag, value in unseen.items()
                    if not isinstance(reading := found.get(tag, value), Failure)
                    and not verification.shows(tag, value, reading)
                }
                if unseen := {tag: unseen[tag] for tag in differing}:
                    await asyncio.sleep(_RETRY)
    return {tag: f"it was written, but reads back {reading:g}" for tag, reading in differing.items()}


async def _wait_while_answering(trying: "asyncio.Task[None]", driver: Driver, patience: Patience) -> None:
    """A driver that does not count its answers may be getting some, so it is left to end its own calls."""
    loop = asyncio.get_running_loop()
    start = heard = loop.time()
    answers = driver.answers
    while not trying.done():
        now = loop.time()
        if answers is None or answers != driver.answers:
            answers, heard = driver.answers, now
        give_up = min(max(start + patience.retrying, heard + patience.silence), start + patience.longest)
        if now >= give_up:
            return
        await asyncio.wait([trying], timeout=_RETRY)


async def write_all(
    plant: Plant,
    drivers: Mapping[str, Driver],
    values: Mapping[str, float | bool | None],
    late: Mapping[str, float] = {},
) -> dict[str, str]:
    writes = []
    for name, device in plant.layout.devices.items():
        tags = (point.port.name for point in device.outputs)
        wanted = {tag: value for tag in tags if (value := values[tag]) is not None}
        writes.append(write_finally(plant, name, drivers[name], wanted, late=late.get(name, 0.0)))
    return {tag: reason for unwritten in await asyncio.gather(*writes) for tag, reason in unwritten.items()}


def safe_values(plant: Plant) -> dict[str, float | bool | None]:
    """Each device output's safe value. None means that it holds."""
    return {
        point.port.name: point.safe for device in plant.layout.devices.values() for point in device.outputs
    }


async def make_safe(plant: Plant, values: Mapping[str, float | bool | None] | None = None) -> dict[str, str]:
    """Write every output's safe value, or `values`. Gives those not written, each with the reason."""
    shared = Shared()
    try:
        drivers = {name: device.driver(shared) for name, device in plant.layout.devices.items()}
        return await write_all(plant, drivers, values or safe_values(plant))
    finally:
        await shared.close()
