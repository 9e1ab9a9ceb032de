"""What the tags of A/D and D/A converters have in common."""

from typing import Annotated, Final

from loopwright.core.config import ConfigError, Pair, Whole, between
from loopwright.core.curve import Interval
from loopwright_drivers.modbus.config import Tag
from loopwright_drivers.profile import SignalKind, SignalScale

_USUAL_SPANS: Final[dict[SignalKind, Interval]] = {"mA": (4.0, 20.0), "V": (0.0, 10.0)}


class ConverterTag(Tag):
    channel: Annotated[Whole, between(1, 1024)]
    """The channel, numbered from 1."""
    signal: SignalKind = "mA"
    """What is on the wire."""
    span: Pair | None = None
    """The signal at the two ends of `range`. The default is 4 to 20 mA, 0 to 10 V, or all the counts."""

    def span_on(self, scale: SignalScale, *path: str, given: Interval | None = None) -> Interval:
        """Raises ConfigError at the tag's `path` if the converter cannot cover the span."""
        span = given or self.span or _USUAL_SPANS.get(self.signal, scale.range)
        low, high = scale.range
        if not all(low <= end <= high for end in span):
            message = f"the converter covers only {low:g} to {high:g} {self.signal}; give a span within that"
            raise ConfigError(message, *path, "span")
        return span
