"""The statistics of one task."""

from typing import Any

from loopwright.core.histogram import Histogram


class TaskTiming:
    def __init__(self) -> None:
        self.scans = 0
        self.missed = 0
        self.late = Histogram()
        """From a scan's deadline to its start."""
        self.solve = Histogram()
        """All of a scan's time but its waits for I/O."""

    def summary(self) -> dict[str, Any]:
        return {
            "scans": self.scans,
            "missed": self.missed,
            "late_us": self.late.summary_us(),
            "solve_us": self.solve.summary_us(),
        }
