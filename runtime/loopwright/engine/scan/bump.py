"""A step or relay test of one loop. It runs in the scan, so no limit and no ending waits on a terminal.

The loop is put in manual, and the test makes the entries that an operator would. However the test ends, the
output is taken back to where it was, and then the loop gets its mode and set point again. The exception is
an output that something else has moved meanwhile, such as a trip: that is not moved again.

The entries go to the loop shell, past any `enter` of the law. So no user's code runs unguarded in the scan,
and a law keeps what an operator's entry would make it forget, such as the bias of a PID with no integral.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.core.roles import AUTO, MANUAL, TRACKING, LoopRole
from loopwright.core.signals import BAD, GOOD, Signal, Value, clamp
from loopwright.core.text import suggest
from loopwright.engine.outputs.output import Output
from loopwright.engine.scan.commands import Bump
from loopwright.engine.scan.state import ControllerState
from loopwright.plantfile.entries import reference

COMPLETE: Final = "its time is up"
_STEP_AT: Final = 0.1
_BACK_AT: Final = 0.6
_LEAST_WAIT: Final = 1.0
_FEWEST_STEPS: Final = 20  # of the loop's task
_ROWS: Final = 2000
_MOST_ROWS: Final = 20_000


@dataclass
class _Run:
    token: str
    loop: str
    step: float
    seconds: float
    within: list[float]
    band: float | None
    out: float
    sp: float
    mode: str
    """With `out` and `sp`, what the loop is to get back."""
    tripped: list[str]
    centre: float
    """The measurement when the output first moves."""
    target: float
    elapsed: float = 0.0
    sense: int = 0
    """Which way a rise of the output moves the measurement, once that has been seen."""
    ending: str = ""
    rested: float = 0.0
    """For how long the output has been back."""


@dataclass
class Trace:
    """For whoever asked for the test. No scan depends on it."""

    token: str
    period: float
    tags: dict[str, str] = field(default_factory=dict)
    """The loop's `pv`, and its `out` if it has one."""
    rows: list[tuple[float, float, float]] = field(default_factory=list)
    """Time, output and measurement."""
    ending: str = ""
    left: str = ""
    """How the loop was left, once it has been."""


class Bumps:
    """One at a time, for two tests would disturb each other."""

    def __init__(self, controller: ControllerState) -> None:
        self._controller = controller
        self.run: _Run | None = None
        self.trace = Trace("", 0.0)

    def _loop(self, name: str) -> LoopRole:
        loops = self._controller.wiring.loops
        if name in loops:
            return loops[name]
        raise Refused(f"there is no loop {name}; {suggest(name, loops) if loops else 'there are none'}")

    def _measurement(self, loop: LoopRole) -> Signal:
        return self._controller.wiring.signal(reference(loop.config.pv).name)

    def _tripped(self) -> list[str]:
        signals = self._controller.signals
        return [name for name in self._controller.interlocks if signals[f"{name}.tripped"].value]

    def begin(self, asked: Bump) -> None:
        """Raises Refused."""
        name, loop, (low, high) = asked.loop, self._loop(asked.loop), asked.within
        pv, out, period = self._measurement(loop), float(loop.out.value), loop.context.period
        if self.run is not None:
            raise Refused(f"a test of {self.run.loop} is under way")
        if name in self._controller.faulted:
            raise Refused(f"{name} has faulted; reset it first")
        if pv.quality is not GOOD:
            raise Refused(f"the measurement {pv.name} is {pv.quality}")
        if loop.actual_mode.value != loop.mode.value:
            why = self._controller.why.direct(name)[0]
            raise Refused(f"{name} is not in {loop.mode.value} as asked: {why}")
        if holder := self._holder(name):
            raise Refused(holder)
        if not asked.step or not (asked.band is None or asked.band > 0):
            raise Refused("the step must not be zero, and a relay's band must be above zero")
        if not low < pv.value - (asked.band or 0) <= pv.value + (asked.band or 0) < high:
            raise Refused(f"{pv.name} is {pv.value:g}, which leaves no room within {low:g} to {high:g}")
        if asked.seconds < _FEWEST_STEPS * period:
            raise Refused(f"a test of {name} must last for at least {_FEWEST_STEPS * period:g}s")
        for target in (out + asked.step, out - asked.step)[: 1 + (asked.band is not None)]:
            try:
                loop.check(loop.config, {"mode": MANUAL, "out": target})
            except Refused as refusal:
                raise Refused(f"the output would go from {out:g} to {target:g}, but {refusal}") from None
            except Exception as error:
                raise Refused(f"{name} failed while checking it: {error!r}") from error
        self.run = _Run(
            *(asked.token, name, asked.step, asked.seconds, [low, high], asked.band),
            out=out,
            sp=loop.sp.value,
            mode=loop.mode.value,
            tripped=self._tripped(),
            centre=pv.value,
            target=out,
        )
        tags = {key: str(tag) for key in ("pv", "out") if (tag := getattr(loop.config, key))}
        self.trace = Trace(asked.token, period, tags)
        loop.operate({"mode": MANUAL, "out": out})
        for output in self._outputs(name):
            output.release()

    def _outputs(self, name: str) -> list[Output]:
        return [one for one in self._controller.outputs.decided_by(name) if name in one.policy.loops]

    def _holder(self, name: str) -> str | None:
        """Why an output that the loop drives may be moved only by a new command."""
        for one in self._outputs(name):
            if one.tripped_by() or one.is_held_back:
                return str(self._controller.why.holds(one)[0])
        return None

    def step(self, dt: float) -> None:
        """Last in each scan of the fastest task, while there is a `run`."""
        run = self.run
        assert run is not None
        loop = self._loop(run.loop)
        if not run.ending and (reason := self._reason_to_end(run, loop)):
            self.end(reason)
        if not run.ending:
            run.elapsed += dt
            self._excite(run, loop)
        elif run.loop in self._controller.faulted or self._take_back(run, loop, dt):
            self._hand_back(run, loop.out.value)

    def _take_back(self, run: _Run, loop: LoopRole, dt: float) -> bool:
        """Move the output towards where it was. Gives whether the test has no more to do with it."""
        if loop.actual_mode.value == TRACKING:
            # One that is merely held where the test had it, as by a lost link, is taken back when it is free.
            ends = run.out + run.step, run.out - run.step * (run.band is not None)
            moved = abs(loop.out.value - clamp(loop.out.value, min(ends), max(ends))) > abs(run.step) / 10
            run.rested = 0.0
            return moved or self._holder(run.loop) is not None
        if loop.config.on_bad is not None and run.mode != MANUAL and loop.pv.quality is BAD:
            return True  # the loop has a value of its own for this
        if loop.tracked_value(run.mode) not in (None, loop.out.value):
            return True  # and for this, unless it would only hold the output where the test has it
        rest = clamp(run.out, *loop.bounds()["out"])
        there = loop.out.value == rest and all(one.link is GOOD for one in self._outputs(run.loop))
        run.rested = run.rested + dt if there else 0.0
        loop.operate({"out": rest})
        return run.rested >= self._time_to_fail(run.loop)

    def _time_to_fail(self, name: str) -> float:
        """By when a write that was lost has shown as one. Until then, the output only seems to be back."""
        plant = self._controller.plant
        devices = (plant.layout.owner(one.tag.name) for one in self._outputs(name) if not one.is_ideal)
        waits = (plant.line_of[one].busy + plant.line_of[one].longest_wait for one in devices)
        return _LEAST_WAIT + plant.fastest_period + max(waits, default=0.0)

    def _reason_to_end(self, run: _Run, loop: LoopRole) -> str | None:
        pv, tripped = self._measurement(loop), self._tripped()
        if trip := next((name for name in tripped if name not in run.tripped), None):
            return f"{trip} has tripped"
        run.tripped = tripped
        if run.loop in self._controller.faulted:
            return f"{run.loop} has faulted"
        if pv.quality is not GOOD:
            return f"{pv.name} is {pv.quality}"
        if not run.within[0] <= pv.value <= run.within[1]:
            return f"{pv.name} has reached {pv.value:g}, outside {run.within[0]:g} to {run.within[1]:g}"
        if loop.actual_mode.value == TRACKING:
            return self._controller.why.direct(run.loop)[0].text
        if loop.tracked_value(run.mode) is not None:
            return "its track condition holds, or is bad"
        return COMPLETE if run.elapsed >= run.seconds else None

    def _excite(self, run: _Run, loop: LoopRole) -> None:
        pv, rows = float(self._measurement(loop).value), self.trace.rows
        moved = rows and rows[-1][1] != loop.out.value and len(rows) < _MOST_ROWS
        if moved or not rows or run.elapsed - rows[-1][0] >= run.seconds / _ROWS:
            rows.append((round(run.elapsed, 9), loop.out.value, pv))
        target, share = run.target, run.elapsed / run.seconds
        if share < _STEP_AT:
            run.centre = pv
        elif run.band is None:
            target = run.out + run.step * (share < _BACK_AT)
        elif target == run.out:
            target = run.out + run.step
        elif abs(pv - run.centre) > run.band:
            side = 1 if pv > run.centre else -1
            run.sense = run.sense or (side if run.step > 0 else -side)
            target = run.out - side * run.sense * abs(run.step)
        if target != run.target:
            run.target = target
            loop.operate({"out": target})

    def end(self, reason: str) -> None:
        """Begin to put the loop back."""
        if self.run is not None and not self.run.ending:
            self.run.ending = self.trace.ending = reason
            self._report(self.run, f"its test ends, because {reason}")

    def give_way(self, values: Mapping[str, object]) -> None:
        """Someone has just set these. Any entry on the loop ends its test, and stands."""
        if (run := self.run) is None:
            return
        keys = {name.partition(".")[2] for name in values if name.partition(".")[0] == run.loop}
        if not keys:
            return
        loop = self._loop(run.loop)
        self.end(f"someone has set {run.loop}.{min(keys)}")
        if "sp" in keys:
            run.sp = loop.sp.value
        if keys & {"mode", "out"}:
            run.mode = loop.mode.value
            if "out" in keys or run.mode != MANUAL or loop.actual_mode.value == TRACKING:
                self._hand_back(run, None if "out" in keys else loop.out.value)

    def _hand_back(self, run: _Run, out: float | None) -> None:
        loop, self.run = self._loop(run.loop), None
        entries: dict[str, Value] = {"mode": run.mode}
        if run.mode == AUTO:  # in manual, it may have followed the measurement
            entries["sp"] = clamp(run.sp, *loop.bounds()["sp"])
        loop.operate(entries)
        self.trace.left = f"in {run.mode}, with its output " + (
            "as entered" if out is None else f"at {out:g}"
        )
        self._report(run, f"after its test it is {self.trace.left}")

    def _report(self, run: _Run, message: str) -> None:
        level = "info" if run.ending == COMPLETE else "warning"
        self._controller.wiring.reports.append((level, run.loop, message))

    # Restarts and replay

    def kept(self, name: str) -> dict[str, Any]:
        """What a restart is to remember of this block, in place of what the test has made of it."""
        run = self.run
        return {"mode": run.mode, "sp": run.sp} if run is not None and run.loop == name else {}

    def snapshot(self) -> dict[str, Any] | None:
        return None if self.run is None else asdict(self.run)

    def restore(self, state: Mapping[str, Any] | None) -> None:
        self.run = None if state is None else _Run(**state)
