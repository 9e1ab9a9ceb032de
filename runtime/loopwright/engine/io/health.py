"""What is known of one device's tags, and how old that knowledge is. No clock and no I/O: time is given."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from loopwright.core.device import Device, Failure, Reading
from loopwright.core.events import Level
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Quality
from loopwright.engine.io.verification import Verification
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.exchange import NOTHING, Demand

Report = Callable[[Level, str, str], None]
NEVER = -(1 << 62)


class InputHealth:
    """After a failed read an input is uncertain. It is bad once its last good read is `stale_ns` old."""

    def __init__(self, device: Device[Any], stale_ns: int, report: Report) -> None:
        self._names = [port.name.partition(":")[0].removesuffix(".signal") for port in device.channels]
        self.stale_ns, self._report = stale_ns, report
        self._readings = [
            Reading(False if port.kind is Kind.SWITCH else 0.0, BAD) for port in device.channels
        ]
        self._read_ns = NEVER
        # When each was last read, and why it has not been since.
        self._failed: dict[int, tuple[int, str]] = {}
        self._announced: set[str] = set()

    def record(self, results: Sequence[Reading | Failure], now_ns: int) -> None:
        readings = list(self._readings)
        for index, (old, result) in enumerate(zip(self._readings, results, strict=True)):
            if isinstance(result, Failure):
                self._failed[index] = (NEVER if result.definite else self._last_read(index), result.reason)
                continue
            readings[index] = Reading(old.value, BAD) if result.quality is BAD else result
            self._failed.pop(index, None)
        if self._announced:
            for name in sorted(self._announced - {self._names[index] for index in self._failed}):
                self._announced.remove(name)
                self._report("info", name, "is read again")
        self._readings, self._read_ns = readings, now_ns

    def record_outage(self) -> None:
        self._failed = dict.fromkeys(range(len(self._readings)), (self._read_ns, "")) | self._failed

    def _last_read(self, index: int) -> int:
        return self._failed[index][0] if index in self._failed else self._read_ns

    def at(self, now_ns: int) -> Sequence[Reading]:
        """The same object as last time, if nothing has changed and all is well."""
        if not self._readings or (not self._failed and now_ns - self._read_ns <= self.stale_ns):
            return self._readings
        aged = []
        for index, (value, quality) in enumerate(self._readings):
            if now_ns - self._last_read(index) > self.stale_ns:
                quality = BAD
                if (
                    index in self._failed
                    and self._failed[index][1]
                    and self._names[index] not in self._announced
                ):
                    self._announced.add(self._names[index])
                    self._report("error", self._names[index], f"is bad: {self._failed[index][1]}")
            elif index in self._failed:
                quality = max(quality, UNCERTAIN)
            aged.append(Reading(value, quality))
        return aged


class OutputHealth:
    """Decides what may be written, and tells the scan what it needs to know of the result.

    At the start and after any break in contact an output is unverified: it is read back before it is
    written, because the device may have been reset. If the device has something else, the value that was
    waiting is dropped, and the scan takes up from the device's. An imposed value never waits for that.
    """

    def __init__(self, device: Device[Any], stale_ns: int, report: Report) -> None:
        self._device, self.stale_ns, self._report = device, stale_ns, report
        self._tags = [point.port.name for point in device.outputs]
        self._safe_values = {point.port.name: point.safe for point in device.outputs}
        self.unverified = set(self._tags)
        self.verification = Verification(device)
        self.wanted_safe: set[str] = set()
        """Those whose value is imposed, or is their safe value."""
        self._newly_imposed: set[str] = set()  # and not yet taken to be written
        self._departing: set[str] = set()  # from a safe or imposed value, and not yet written
        self._demand = Demand([None] * len(self._tags), frozenset(), {})
        self._pending: dict[str, float | bool] = {}  # only ever the newest value of each
        self._confirmed: dict[str, float | bool] = {}
        self._unconfirmed: dict[str, float | bool] = {}  # sent, with no word of whether it arrived
        self._contact_ns = NEVER
        self._unseen = set(self._tags)
        self._untried: set[str] = set()  # neither read back nor written yet
        self._left_alone: set[str] = set()
        self._announced: dict[str, str] = {}
        self._failed: dict[str, tuple[int, str]] = {}
        self._found: dict[str, tuple[float | bool | None, bool]] = {}
        self._told: dict[str, Quality] = dict.fromkeys(self._tags, BAD)  # only those that are not good

    def want(self, demand: Demand) -> bool:
        """Queue what has changed. Gives whether an imposed value has."""
        old, self._demand = self._demand, demand
        if demand == old:
            return False
        if demand.imposed != old.imposed:
            self.verification.keep_only(demand.imposed)
        urgent = False
        for tag, value, before in zip(self._tags, demand.values, old.values, strict=True):
            imposed = tag in demand.imposed
            if value is not None and (value != before or imposed != (tag in old.imposed)):
                self._pending[tag] = value
                if not imposed and (before is None or tag in self.wanted_safe):
                    self._departing.add(tag)
                urgent |= imposed
                if imposed:
                    self._newly_imposed.add(tag)
                if imposed or value == self._safe_values[tag]:
                    self.wanted_safe.add(tag)
                else:
                    self.wanted_safe.discard(tag)
        return urgent

    def refresh(self) -> None:
        """Queue every value again."""
        pairs = zip(self._tags, self._demand.values, strict=True)
        self._pending = {tag: value for tag, value in pairs if value is not None and self._may_queue(tag)}

    def _may_queue(self, tag: str) -> bool:
        """A first read-back does not hold up a safe value that is owed from before the start."""
        if tag not in self._found or tag in self._demand.imposed:
            return True
        return tag in self.wanted_safe and not self._found[tag][1]

    @property
    def has_pending(self) -> bool:
        return bool(self._pending)

    def take_writable(self) -> dict[str, float | bool]:
        imposed = self._demand.imposed
        values = {
            tag: value for tag, value in self._pending.items() if tag not in self.unverified or tag in imposed
        }
        for tag in values:
            del self._pending[tag]
        self._unconfirmed |= values
        return values

    def take_newly_imposed(self, values: Mapping[str, float | bool]) -> list[str]:
        """Those of these values that are about to be written for the first time since they were imposed."""
        if not self._newly_imposed:
            return []
        tags = [tag for tag in values if tag in self._newly_imposed]
        self._newly_imposed.difference_update(tags)
        return tags

    def record_write(
        self, values: Mapping[str, float | bool], failures: Mapping[str, Failure], now_ns: int
    ) -> None:
        for tag, value in values.items():
            del self._unconfirmed[tag]
            if tag in failures:
                self._fail([tag], *failures[tag])
            else:
                if tag in self._departing:
                    self._departing.remove(tag)
                    self.verification.record_departure(tag, self._confirmed.get(tag, value), value)
                self._confirmed[tag] = value
                self._failed.pop(tag, None)
                if tag in self._demand.imposed:
                    self.verification.record_write(tag, value, now_ns, self.stale_ns)
                # Any other value was taken before the break that is yet to be checked.
                if tag in self._demand.imposed and tag in self.unverified:
                    self.unverified.remove(tag)
                    if tag not in self._unseen:  # what the device had can no longer be known
                        self._found[tag] = (None, True)
                self._unseen.discard(tag)
                self._untried.discard(tag)
        self._contact_ns = now_ns

    def unconfirmed(self) -> Mapping[str, float | bool | None]:
        """The outputs whose device may not have what was last wanted, each with what it last confirmed."""
        not_kept = self.verification.not_kept
        if not (self._pending or self._unconfirmed or self._failed or not_kept):
            return NOTHING
        confirmed, wanted = self._confirmed, dict(zip(self._tags, self._demand.values, strict=True))
        return {
            tag: confirmed.get(tag)
            for tag in {**self._pending, **self._unconfirmed, **self._failed}
            if {wanted[tag], self._unconfirmed.get(tag)} - {None, confirmed.get(tag)}
        } | not_kept

    def record_outage(self) -> None:
        self._fail(self._tags, "")
        self.record_break()
        self.refresh()

    def record_absence(self) -> None:
        """The PC has stood still for longer than `stale_after`, so the device may have failed safe."""
        self._left_alone.update(self._tags)
        self.record_break()

    def record_break(self) -> None:
        self.unverified.update(self._tags)

    @property
    def untold(self) -> set[str]:
        """Those whose first read-back no scan has had yet. A newer one takes its place."""
        return {tag for tag, (_, was_reset) in self._found.items() if not was_reset}

    def succeed(self, old: "OutputHealth", tags: Collection[str]) -> None:
        """On a reload, take over what was written to these outputs, or a reset would go unnoticed."""
        for tag in self._tags:
            if tag not in tags or tag in old._unseen:
                continue
            self._unseen.discard(tag)
            self._found.pop(tag, None)
            self._told[tag] = old._told.get(tag, GOOD)
            if tag in old.unverified:
                self.unverified.add(tag)
            known: list[tuple[dict[str, Any], dict[str, Any]]] = [
                (self._confirmed, old._confirmed),
                (self._unconfirmed, old._unconfirmed),
                (self._failed, old._failed),
                (self._found, old._found),
            ]
            for ours, theirs in known:
                if tag in theirs:
                    ours[tag] = theirs[tag]

    def record_read_back(self, results: Mapping[str, float | bool | Failure], now_ns: int) -> None:
        untold = self.untold
        self.unverified |= untold
        for tag, wanted in zip(self._tags, self._demand.values, strict=True):
            found = results.get(tag)
            if tag not in self.unverified:
                continue
            if isinstance(found, Failure):
                self._fail([tag], *found)
                continue
            self.unverified.remove(tag)
            if wanted is None:  # otherwise only a write that succeeds shows that it can be written
                self._failed.pop(tag, None)
            expected = [one[tag] for one in (self._confirmed, self._unconfirmed) if tag in one]
            if tag in self._unseen:
                self._unseen.remove(tag)
                self._find(tag, found, was_reset=False)
                if found is None:
                    self._untried.add(tag)
            elif tag in untold:
                self._find(tag, found, was_reset=False)
            elif found is None:
                if self._told.get(tag) is BAD or tag in self._left_alone:
                    self._find(tag, None, was_reset=True)
            elif found not in expected and all(found != self._device.quantise(tag, one) for one in expected):
                self._find(tag, found, was_reset=True)
                self._report(
                    "warning", tag, f"the device now has {found:g}, which is not what was written to it"
                )
            if found is not None:
                self._confirmed[tag] = found
        self._left_alone &= self.unverified
        if results or self._contact_ns == NEVER:
            self._contact_ns = now_ns

    def _find(self, tag: str, value: float | bool | None, was_reset: bool) -> None:
        self._found[tag] = (value, was_reset)
        if not self._may_queue(tag):
            self._pending.pop(tag, None)

    def _fail(self, tags: Iterable[str], reason: str, definite: bool = False) -> None:
        for tag in tags:
            since_ns = (
                NEVER if definite else self._failed[tag][0] if tag in self._failed else self._contact_ns
            )
            self._failed[tag] = (since_ns, reason)

    def news(self, now_ns: int) -> list[OutputReport]:
        """Each change is told once."""
        reports = []
        not_kept = self.verification.not_kept
        for tag in {**self._told, **self._failed, **self._found, **not_kept}:
            since_ns, reason = self._failed.get(tag, (now_ns, ""))
            quality = UNCERTAIN if tag in self._failed or tag in self._untried or tag in not_kept else GOOD
            if tag in self._unseen or now_ns - since_ns > self.stale_ns:
                quality = BAD
            if tag in self._found:
                if self._found[tag] == (None, False):  # not of one that a reload has carried on
                    self._report(
                        "info", tag, "cannot be read back, so it starts from its initial or safe value"
                    )
                reports.append(OutputReport(tag, quality, *self._found.pop(tag)))
            elif quality is not self._told.get(tag, GOOD):
                reports.append(
                    OutputReport(tag, quality, self._confirmed.get(tag) if quality is BAD else None)
                )
            if quality is BAD and reason and self._announced.get(tag) != reason:
                self._announced[tag] = reason
                self._report("error", tag, f"cannot be written: {reason}")
            elif quality is GOOD and self._announced.pop(tag, ""):
                self._report("info", tag, "is written again")
            self._told[tag] = quality
            if quality is GOOD:
                del self._told[tag]
        return reports
