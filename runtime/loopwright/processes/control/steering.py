"""The `simulate` command: the speed of a simulation, and the loads and faults of its plant."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Final

from pydantic import Field

from loopwright.core.component import Refused
from loopwright.core.config import ConfigError, Number, Path, Section, Switch, between
from loopwright.core.faults import Fault
from loopwright.core.text import show_value
from loopwright.engine.realtime.executor import Stop
from loopwright.engine.realtime.runtime import Runtime
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.scenario_checks import injection_faults
from loopwright.plantfile.validation import validate
from loopwright.processes.control.rig_host import RigHost
from loopwright.processes.control.service_host import ServiceHost
from loopwright.processes.control.store_feed import StoreFeed
from loopwright.processes.messages import Answer, Request

RESET: Final = Stop("a reset of the simulation")


@dataclass
class Pace:
    speed: float
    paused: bool = False

    @property
    def now(self) -> float:
        return 0 if self.paused else self.speed


class Steer(Section):
    speed: Annotated[Number, between(0.01, 10_000)] | None = None
    pause: Switch | None = None
    reset: Switch = False
    set: dict[str, Any] = Field(default_factory=dict)
    fault: dict[str, Fault] = Field(default_factory=dict)

    @property
    def moves_time(self) -> bool:
        return self.speed is not None or self.pause is not None or self.reset

    def problems(self) -> Iterator[ConfigError]:
        if self.moves_time == bool(self.set or self.fault):
            yield ConfigError("give speed, pause or reset, or else set and fault")


def _steer_of(body: dict[str, Any], layout: Layout) -> tuple[Steer, str]:
    """The command, and its words for the journal. Raises Refused."""

    def refuse(place: Path, message: str) -> None:
        raise Refused(f"{'.'.join(map(str, place))}: {message}" if place else message)

    keys = {key: value for key, value in body.items() if key not in ("do", "who", "role")}
    steer = validate(Steer, keys, refuse).config
    assert steer is not None
    if body["role"] == "viewer":
        raise Refused("that needs the role of operator")
    for name in steer.set:
        if layout.exists(name) and not layout.in_plant(name):
            raise Refused(f"{name} belongs to the controller, not to the plant")
        if reason := layout.why_not_settable(name):
            raise Refused(reason)
    for name, fault in steer.fault.items():
        for place, why in injection_faults(name, fault, layout):
            refuse((name, *place), why)
    return steer, "simulate " + ", ".join(f"{key} {show_value(value)}" for key, value in keys.items())


@dataclass
class Steering:
    rig: RigHost
    pace: Pace
    service: ServiceHost
    store_feed: StoreFeed
    stop: Callable[[Stop], None]
    on_pace: Callable[[], None]

    def status(self, layout: Layout) -> dict[str, Any]:
        pace = {"speed": self.pace.speed, "paused": self.pace.paused, "whole": self.rig.covers(layout)}
        return pace | self.rig.disturbances

    def obey(self, request: Request, runtime: Runtime, layout: Layout) -> None:
        """It sends the answer itself, unless it raises Refused."""
        steer, words = _steer_of(request.body, layout)

        def done(refusal: str | None) -> None:
            if refusal is None:
                self.store_feed.note_command(request.body["who"], words)
            answer = {"ok": False, "error": refusal} if refusal else {"ok": True, "message": words}
            self.service.send(Answer(request.number, answer))

        if not steer.moves_time:
            self.rig.disturb(steer.set, steer.fault, done)
            return
        if not self.rig.covers(layout):
            raise Refused("some devices are real, so time cannot be changed")
        done(None)
        if steer.reset:
            self.stop(RESET)
            return
        pace = self.pace
        pace.speed = steer.speed or pace.speed
        pace.paused = pace.paused if steer.pause is None else steer.pause
        self.rig.start(runtime.set_speed(pace.now), pace.speed)
        self.on_pace()
