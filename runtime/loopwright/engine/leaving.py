"""The last write to a device: when a run ends, when a reload takes the device out, and for `safe`."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Final

from loopwright.core.device import Driver, Shared
from loopwright.engine.poller import reason_of
from loopwright.plantfile.plant import Plant

_RETRY: Final = 0.1


async def write_finally(
    plant: Plant, name: str, driver: Driver, values: Mapping[str, float | bool], *, last: bool = True
) -> dict[str, str]:
    """Try for `safe_timeout`. Gives the outputs not made safe, or else the device, with the reason.

    Unless it is the `last` write, the device carries on under another driver, and so does its watchdog.
    """
    patience = plant.header.safe_timeout + plant.line_of[name].wait_of(name)
    unwritten = dict.fromkeys(values or [name], f"no answer within {patience:g} s")
    driver.bypass_write_cache(values)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(patience):
            while unwritten:
                try:
                    failures = await (driver.write_last if last else driver.write)(
                        {tag: values[tag] for tag in unwritten if tag in values}
                    )
                    unwritten = {tag: failure.reason for tag, failure in failures.items()}
                except Exception as error:
                    unwritten = dict.fromkeys(unwritten, reason_of(error))
                if unwritten:
                    await asyncio.sleep(_RETRY)
    return unwritten


async def write_all(
    plant: Plant, drivers: Mapping[str, Driver], values: Mapping[str, float | bool | None]
) -> dict[str, str]:
    writes = []
    for name, device in plant.layout.devices.items():
        tags = (point.port.name for point in device.outputs)
        wanted = {tag: value for tag in tags if (value := values[tag]) is not None}
        writes.append(write_finally(plant, name, drivers[name], wanted))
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
