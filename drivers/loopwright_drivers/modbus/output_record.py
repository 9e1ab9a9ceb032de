"""What a driver knows of one output that it reads back at each poll, or writes only on change."""

from collections import deque
from typing import Final

from loopwright.core.device import Reading
from loopwright.core.signals import BAD

_MOST_EARLIER_VALUES: Final = 4096


class OutputRecord:
    """Decides whether a write can be spared, and whether a read means that the device has lost the value.

    A device may show a write late, so for `stale_ns` it may still show the values from before, in their
    order. A trip value or a safe value that does not show is written again: at the next poll, then after
    `stale_ns`, and then at doubling intervals, because the register may be in EEPROM.

    Values are as the device would hold them. Time is given.
    """

    def __init__(self, tolerance: float, on_change: bool) -> None:
        self._tolerance, self._on_change = tolerance, on_change
        self.stale_ns = 0
        self.is_safe_value = False
        """What is being written is a trip value or the safe value."""
        self.mismatch = False
        self._expected: float | bool | None = None  # what a read should show
        self._was_found = False  # that comes from a read-back, and not from a write
        self._unacknowledged = False  # a write may or may not have arrived since
        self._earlier: deque[tuple[float | bool, int]] = deque(maxlen=_MOST_EARLIER_VALUES)  # and until when
        self._cached: float | bool | None = None  # the value that need not be written
        self._written: float | bool | None = None  # the last that was written, while it is still expected
        self._repeat_at_ns = self._repeat_gap_ns = 0
        self._shown_since_ns: int | None = None

    @property
    def expected(self) -> float | bool | None:
        """What a read should show, or None if nobody knows."""
        return None if self._unacknowledged else self._expected

    def bypass_cache(self) -> None:
        """The next write is made, whatever its value."""
        self._cached = self._written = None

    def end_back_off(self) -> None:
        self._repeat_at_ns = self._repeat_gap_ns = 0

    def begin_write(self, value: float | bool, now_ns: int) -> bool:
        """Gives whether it must be sent. If so, and the device takes it, call `end_write`."""
        if self._on_change:
            if value == self._cached:
                if value != self._expected:
                    self._take_up(value, now_ns)
                return False
            if self.is_safe_value and value == self._written and now_ns < self._repeat_at_ns:
                return False
        if value != self._written:
            self._written = None
        self._cached, self._unacknowledged = None, True
        return True

    def end_write(self, value: float | bool, now_ns: int) -> None:
        if value == self._written:
            self._repeat_gap_ns = 2 * self._repeat_gap_ns or self.stale_ns
            self._repeat_at_ns = now_ns + self._repeat_gap_ns
        if value != self._written or not (self.is_safe_value and self._on_change):
            self.end_back_off()
        self._cached = self._written = value
        self._expect(value, now_ns, was_found=False)

    def record_poll(self, shown: Reading, now_ns: int) -> bool:
        """For a read that no write overtook. Gives whether the device may have been reset."""
        value = None if shown.quality is BAD else shown.value
        late = self._match_earlier(value, now_ns)
        if self._is_near(value, self._expected):
            self._record_shown(now_ns)
            if not late:
                self._earlier.clear()
            return False
        self._shown_since_ns = None
        if self.is_safe_value:
            self._cached = None
        if late and not self._was_found:
            self.mismatch = False
            return False
        # A lasting mismatch is one reset, not many; but the scan must hear if what it took up from has gone.
        is_news = not self.mismatch or self._was_found
        self.mismatch = True
        return is_news

    def record_read_back(self, found: float | bool, now_ns: int) -> float | bool:
        """Gives what the scan is to take up from: within the tolerance, that is what was written."""
        expected = self.expected
        if expected is not None and self._is_near(found, expected):
            self._cached = expected
            return expected
        # A write that has yet to show would outlast one that was spared for being what was found.
        self._cached = None if self._match_earlier(found, now_ns) else found
        if self.is_safe_value and self._written is not None:
            self._unacknowledged = False  # it is still expected, whatever the device has
        else:
            self._take_up(found, now_ns)
        return found

    def record_unreadable(self) -> None:
        self.bypass_cache()
        self._expected = None

    def _take_up(self, found: float | bool, now_ns: int) -> None:
        self._written = None
        self._expect(found, now_ns, was_found=True)

    def _expect(self, value: float | bool, now_ns: int, *, was_found: bool) -> None:
        old = self._expected
        # A device that goes on showing the value that caused a mismatch is not just late.
        if old is not None and old != value and not (self.mismatch and self._was_found):
            self._earlier.append((old, now_ns + self.stale_ns))
        self._expected, self._was_found, self._unacknowledged = value, was_found, False

    def _record_shown(self, now_ns: int) -> None:
        self.mismatch = False
        if self._written is not None:
            self._cached = self._written
        if self._shown_since_ns is None:
            self._shown_since_ns = now_ns
        elif now_ns - self._shown_since_ns >= self.stale_ns:
            self.end_back_off()

    def _match_earlier(self, value: float | bool | None, now_ns: int) -> bool:
        """Whether the device may still show this. If so, it will no longer show the values before it."""
        earlier = self._earlier
        while earlier and earlier[0][1] <= now_ns:
            earlier.popleft()
        for index, (old, _) in enumerate(earlier):
            if self._is_near(value, old):
                for _ in range(index):
                    earlier.popleft()
                return True
        return False

    def _is_near(self, one: float | bool | None, other: float | bool | None) -> bool:
        return one is not None and other is not None and abs(one - other) <= self._tolerance
