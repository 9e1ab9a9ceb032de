"""Keeps Python's garbage collector out of the scans.

Left alone, it runs wherever enough has been allocated, which is mostly in the middle of a scan. So while a
plant runs, it is called in small doses straight after each scan, and runs by itself only as a last resort.
In virtual time a collection delays nothing, so the collector is left alone.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from loopwright.core import clock

_DOSES: Final = (100, 3, 100)
"""As `gc.set_threshold`: new objects, and then collections of each younger generation."""
_LAST_RESORT: Final = 100_000


@contextmanager
def kept_from_scans() -> Iterator[None]:
    if clock.is_virtual():
        yield
        return
    usual = gc.get_threshold()
    gc.collect()
    gc.freeze()  # what was built at load is never garbage, and walking it would take longer than a scan
    gc.set_threshold(_LAST_RESORT)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()


def collect_a_little() -> None:
    """Call it when the next scan is furthest off."""
    young, middle, old = gc.get_count()
    if young >= _DOSES[0] and gc.isenabled() and not clock.is_virtual():
        gc.collect(2 if old >= _DOSES[2] else 1 if middle >= _DOSES[1] else 0)


@contextmanager
def building() -> Iterator[None]:
    """Around the building of what lasts, such as the modules or another plant, which then is never walked.

    Searching the modules for garbage as they load would add a quarter to a command's start.
    """
    if clock.is_virtual():
        yield
        return
    gc.collect(0)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
