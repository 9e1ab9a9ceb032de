"""The four kinds of block that the engine treats specially. A block says which it is with `engine_role`."""

from collections.abc import Mapping
from typing import Any, Final, Literal, Protocol

from loopwright.core.annunciator import Annunciator
from loopwright.core.component import Context
from loopwright.core.signals import Signal, Value
from loopwright.core.upsets import Upset

Role = Literal["loop", "motor", "interlock", "alarm"]

MANUAL: Final = "manual"
AUTO: Final = "auto"
CASCADE: Final = "cascade"
TRACKING: Final = "tracking"


class LoopRole(Protocol):
    config: Any
    context: Context
    pv: Signal
    sp: Signal
    out: Signal
    mode: Signal
    actual_mode: Signal

    @property
    def manual_target(self) -> float | None:
        """Where an operator's entry is taking the output."""

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The limits in force on `sp` and `out`."""

    def tracked_value(self, target: str) -> float | None:
        """What `track` makes the output in this mode, or None if it does not act."""

    def check(self, config: Any, entries: Mapping[str, Value]) -> None: ...

    def operate(self, entries: Mapping[str, Value]) -> None:
        """Set the mode, set point or output without running any code of the law."""

    def take_edits(self, edits: Mapping[str, Any]) -> None:
        """The file now gives the running loop another mode or set point."""

    def start_in_manual(self, *, at_rest: bool) -> None:
        """If its output is `at_rest`, neither `initial` nor a remembered output may move that."""


class MotorRole(Protocol):
    out: Signal
    waiting: dict[str, str]
    """For each `Upset` since its last start or stop, the cause in words."""

    @property
    def has_logic(self) -> bool:
        """It has a `run` condition. Without one, only an operator starts it."""

    @property
    def is_in_service(self) -> bool:
        """It runs, ran until the restart, or would be started by its logic."""

    def wait(self, upset: Upset, cause: str) -> None:
        """Stop, and stay stopped until a `start`."""


class InterlockRole(Protocol):
    bypasses: dict[str, int]

    @property
    def tripped(self) -> bool: ...

    @property
    def latches(self) -> bool: ...

    @property
    def first_out_text(self) -> str | None:
        """What tripped it, in words, until it is reset."""

    def assume_tripped(self, why: str, *, causes_may_stand: bool) -> None:
        """A trip may have been lost. If `causes_may_stand`, each cause must first show that it is over."""

    def bypass(self, guard: str, seconds: float | None) -> None: ...

    def full_name(self, guard: str) -> str: ...

    def standing(self) -> list[str]: ...

    def lacking(self) -> list[str]: ...


class AlarmRole(Protocol):
    config: Any
    annunciator: Annunciator

    @property
    def message(self) -> str: ...
