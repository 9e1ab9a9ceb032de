"""Tells a test's terminal how it goes, and ends the test when that terminal stops asking."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.engine.scan.bump import Bumps
from loopwright.engine.scan.commands import EndBump
from loopwright.processes.control.publisher import Asked

_SILENCE: Final = 5.0
_ROWS_AT_ONCE: Final = 500


class BumpWatch:
    def __init__(self, submit: Callable[[Asked], object]) -> None:
        self._submit = submit
        self._token, self._heard = "", 0.0

    def answer(self, bumps: Bumps, body: Mapping[str, Any]) -> dict[str, Any]:
        trace, first = bumps.trace, body.get("first")
        if not trace.token or body.get("token") != trace.token or not isinstance(first, int):
            raise Refused("the plant no longer knows of this test; see status for how the loop was left")
        self._heard = time.monotonic()
        rows = trace.rows[first : first + _ROWS_AT_ONCE]
        return vars(trace) | {"ok": True, "rows": rows}

    def look(self, bumps: Bumps) -> None:
        """Call it often."""
        now = time.monotonic()
        if bumps.run is None or bumps.run.ending or bumps.run.token != self._token:
            self._token, self._heard = bumps.trace.token, now
        elif now - self._heard > _SILENCE:
            self._heard = now
            ending = EndBump(bumps.trace.token, "its terminal has fallen silent", who="runtime")
            self._submit(Asked(0, math.inf, ending))
