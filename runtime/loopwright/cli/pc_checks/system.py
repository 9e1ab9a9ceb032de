"""The kernel, the processor and the clocks. `root` is where /proc and /sys are."""

import os
import resource
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final

from loopwright.cli.pc_checks.finding import Finding, setting
from loopwright.engine.realtime import linux

_USUAL_PRIORITY: Final = 40
_SLOW_CLOCKS: Final = ("jiffies", "refined-jiffies", "acpi_pm", "hpet", "pit")
_GRANTED: Final = "the systemd unit grants it; by hand, set {} in /etc/security/limits.conf"


def kernel(root: Path) -> Iterator[Finding]:
    release, build = (setting(root / "proc/sys/kernel" / name) for name in ("osrelease", "version"))
    if "PREEMPT_RT" in build.split() or setting(root / "sys/kernel/realtime") == "1":
        yield Finding("kernel", "ok", f"{release} is a real-time kernel")
    else:
        remedy = "if the period below will not do, install a PREEMPT_RT kernel (Debian: linux-image-rt-amd64)"
        yield Finding("kernel", "warning", f"{release or 'this'} is not a real-time kernel", remedy)
    if "hypervisor" in setting(root / "proc/cpuinfo").split():
        message = "this is a virtual machine, which its host can hold up at any priority"
        yield Finding("kernel", "warning", message, "use a real PC, or reserve its processors on the host")


def priority(wanted: int | None) -> Iterator[Finding]:
    number = wanted or _USUAL_PRIORITY
    with ThreadPoolExecutor(1) as thread:  # which takes the priority away with it
        refused = thread.submit(linux.set_priority, number).result()
    if refused:
        message = f"this user may not take priority {number}, so other programs can delay a scan"
        yield Finding("priority", "warning", message, _GRANTED.format("rtprio"))
    else:
        yield Finding("priority", "ok", f"this user may take priority {number}")


def memory(root: Path) -> Iterator[Finding]:
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY or os.geteuid() == 0:
        yield Finding("memory", "ok", "this user may lock memory")
    else:
        swap = "swap" if len(setting(root / "proc/swaps").splitlines()) > 1 else "the disk"
        message = f"this user may not lock memory, so a scan may have to wait for {swap}"
        yield Finding("memory", "warning", message, _GRANTED.format("memlock to unlimited"))


def governor(root: Path) -> Iterator[Finding]:
    files = (root / "sys/devices/system/cpu").glob("cpu[0-9]*/cpufreq/scaling_governor")
    found = {setting(path) for path in files} - {""}
    if slow := sorted(found - {"performance"}):
        message = f"{', '.join(slow)} slows the processor between scans"
        remedy = "run cpupower frequency-set --governor performance at each boot"
        yield Finding("governor", "warning", message, remedy)
    else:
        yield Finding("governor", "ok", "performance" if found else "the kernel does not vary the frequency")


def clock(root: Path, resolution: float, is_synchronised: bool | None) -> Iterator[Finding]:
    source = setting(root / "sys/devices/system/clocksource/clocksource0/current_clocksource") or "unknown"
    if resolution > 1e-6:
        message = f"timers fire only every {resolution * 1e3:g} ms"
        yield Finding(
            "clock", "warning", message, "use a kernel with high-resolution timers, and no highres=off"
        )
    elif source in _SLOW_CLOCKS:
        remedy = "see in dmesg why the kernel gave up the TSC; newer firmware often cures it"
        yield Finding("clock", "warning", f"its source, {source}, is slow to read", remedy)
    else:
        yield Finding("clock", "ok", f"its source is {source}, with high-resolution timers")
    if is_synchronised is False:
        message = (
            "nothing keeps the wall clock right; control does not mind, but the records' times will drift"
        )
        yield Finding("clock", "warning", message, "run timedatectl set-ntp true, or install chrony")
