"""The version of the running code."""

import functools
from importlib.metadata import version


@functools.cache
def code_version() -> str:
    return version("loopwright")
