"""The serial ports. None is opened: that moves its control lines, and a plant may be using it."""

import grp
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Final, Literal

from loopwright.cli.pc_checks.finding import Finding, setting
from loopwright.plantfile.plant import Plant

_ADAPTERS: Final = ("ttyUSB", "ttyACM")


def serial(root: Path, plant: Plant | None) -> Iterator[Finding]:
    """The plant's ports, or with no plant, every USB adapter."""
    if plant is None:
        names = sorted(f"/dev/{path.name}" for kind in _ADAPTERS for path in (root / "dev").glob(f"{kind}*"))
    else:
        names = sorted({line.name for line in plant.line_of.values() if line.name.startswith("/")})
    if not names:
        yield Finding("serial", "ok", "the plant uses no port" if plant else "no USB adapter is plugged in")
    for name in names:
        findings = list(_port(root, name, is_needed=plant is not None))
        yield from findings or [Finding("serial", "ok", f"this user may use {name}")]


def _port(root: Path, name: str, *, is_needed: bool) -> Iterator[Finding]:
    path = root / name.lstrip("/")
    grave: Literal["problem", "warning"] = "problem" if is_needed else "warning"
    try:
        status = path.stat()
    except OSError as error:
        remedy = "plug the adapter in, or correct the link; ls /dev/serial/by-id lists the adapters"
        yield Finding("serial", grave, f"{name}: {error.strerror}", remedy)
        return
    if not stat.S_ISCHR(status.st_mode):
        yield Finding("serial", grave, f"{name} is not a serial port", "correct the link")
        return
    if not os.access(path, os.R_OK | os.W_OK):
        yield Finding("serial", grave, f"this user may not use {name}", _way_in(status))
    real = path.resolve()
    if is_needed and path.name.startswith(_ADAPTERS):
        lasting = (one.name for one in sorted((root / "dev/serial/by-id").glob("*")) if one.resolve() == real)
        remedy = f"write /dev/serial/by-id/{next(lasting, 'NAME')} in the link"
        yield Finding("serial", "warning", f"{name} may be another adapter after a reboot", remedy)
    timer = f"sys/bus/usb-serial/devices/{real.name}/latency_timer"
    if (latency := setting(root / timer)).isdecimal() and int(latency) > 1:
        message = f"the adapter at {name} holds each reply back for up to {latency} ms"
        yield Finding("serial", "warning", message, f"have a udev rule write 1 to /{timer}")


def _way_in(status: os.stat_result) -> str:
    if status.st_gid == 0 or status.st_mode & 0o060 != 0o060:
        return "have a udev rule give it the group dialout and the mode 0660"
    try:
        group = grp.getgrgid(status.st_gid).gr_name
    except KeyError:
        group = str(status.st_gid)
    return f"run usermod --append --groups {group} USER, and log in again"
