"""What narrower limits do to a loop, in words for the reply and the journal."""

from collections.abc import Collection, Iterator, Mapping

from loopwright.core.reasons import spoken
from loopwright.core.roles import LoopRole
from loopwright.core.signals import BAD, clamp


class LimitMoves:
    """Make it before the limits change."""

    def __init__(self, loops: Mapping[str, LoopRole]) -> None:
        self._values = {
            (name, key): float(signal.value)
            for name, loop in loops.items()
            for key, signal in (("sp", loop.sp), ("out", loop.out))
            if signal.quality is not BAD
        }
        self._targets = {name: loop.manual_target for name, loop in loops.items()}

    def made_by(self, loops: Mapping[str, LoopRole], entered: Collection[str] = ()) -> Iterator[str]:
        """`entered` names the signals that have been given a new value along with the limits."""
        for (name, key), old in self._values.items():
            if name not in loops or f"{name}.{key}" in entered:
                continue
            loop = loops[name]
            (low, high), new = loop.bounds()[key], (loop.sp if key == "sp" else loop.out).value
            if not low <= old <= high and new == clamp(old, low, high):
                yield f"the new limits move {name}.{key} from {spoken(old)} to {spoken(float(new))}"
            target = self._targets[name] if key == "out" else None
            if target is not None and target != old and not low <= target <= high:
                yield f"the new limits end the move of {name}.out to {spoken(target)}"
