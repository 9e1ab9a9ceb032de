"""What the Dahlin, IMC and minimum-variance laws share: internal model control by model state feedback.

The load is whatever the model does not explain: measurement - gain * model(u). Each law turns the set point
and the load into an aim, and has a filter W with a gain of one. The output is the u that solves

    gain * W(u) = aim

The model and W are both driven by the output that was really applied (Coulibaly, Maiti and Brosilow, 1995),
so nothing winds up, and a wild measurement is forgotten with its sample. After a transfer, the offset that
makes the output continuous decays with the poles of W. The first move is then one integral step.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, TypeVar

from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import LoopConfig
from loopwright.core.block import Tick
from loopwright.core.chain import Chain
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, check_delay
from loopwright.core.durations import to_ns
from loopwright.core.linear import LinearSystem, TransferFunction
from loopwright.core.signals import Value


class ModelLoopConfig(LoopConfig):
    model: Annotated[TransferFunction, TUNABLE]
    """The plant, from this loop's output to its measurement. Its gain gives the loop its sign."""

    misnomers: ClassVar = {"tau_c": "lambda"}


def check_model(model: TransferFunction, period: float, *path: str | int, integrators: bool = False) -> None:
    check_delay(model.delay, period, *path, "delay")
    if not 1e-50 < abs(model.gain) < 1e50:
        raise ConfigError("a model with no gain cannot be controlled; give the plant's", *path, "gain")
    if model.integrator and not integrators:
        message = "a model of an integrator drifts away from the plant under any load; use type: imc"
        raise ConfigError(message, *path, "integrator")


class Filter(Protocol):
    def output(self, value: float) -> float: ...
    def advance(self, value: float, samples: int) -> None: ...
    def settle(self, value: float) -> None: ...
    def carry_on(self, old: Any) -> None: ...


class Inverse(Filter, Protocol):
    poles: list[complex]

    def input_for(self, output: float) -> float: ...


class Replica(LinearSystem):
    """A model that is exact at the samples of one task."""

    def __init__(self, model: TransferFunction, period: float) -> None:
        super().__init__(model, period)
        self._period_ns = to_ns(period)

    def advance(self, value: float, samples: int) -> None:
        super().advance(value, samples * self._period_ns)

    def next_output(self, value: float) -> float:
        """The output one sample on, if the input is `value` until then. Nothing changes."""
        states, line = self._states, self._line
        self._line = line.copy()
        self.advance(value, 1)
        result = self.output(value)
        self._states, self._line = states, line
        return result

    def carry_on(self, old: LinearSystem) -> None:
        """The moves on their way keep to the new dead time, and a model of another order keeps the output."""
        reached = old.output(old._line.input)
        super().carry_on(old)
        self._line.postpone(self._delay_ns - old._delay_ns)
        if old._rest != self._rest:
            self._states = [reached * share for share in self._rest]


class Design(NamedTuple):
    gain: float
    model: Filter | None
    inverse: Inverse
    """W."""


ModelConfigT = TypeVar("ModelConfigT", bound=ModelLoopConfig)


class ModelLoop(Loop[ModelConfigT]):
    state = (*Loop.state, "_model", "_inverse", "_offset", "_applied")

    def design(self, config: ModelConfigT) -> Design:
        """Raises ConfigError if there can be no such law. It changes nothing."""
        raise NotImplementedError

    def aim(self, sp: float, load: float, *, afresh: bool) -> float:
        """Called once for each sample. With `afresh`, as if the two had been like this for ever."""
        return sp - load

    def __init__(self, config: ModelConfigT, context: Context) -> None:
        super().__init__(config, context)
        self._applied = 0.0
        self._integrates: bool | None = None  # of the design in force

    def check(self, config: ModelConfigT, entries: Mapping[str, Value]) -> None:
        super().check(config, entries)
        if config is not self.config:
            self.design(config)

    def configure(self) -> None:
        super().configure()
        self._gain, model, inverse = self.design(self.config)
        # A change of model must not lose the moves that are on their way, or the law would make them again.
        same_kind = self._integrates == self.config.model.integrator
        if same_kind:
            inverse.carry_on(self._inverse)
            if model is not None:
                model.carry_on(self._model)
        self._model: Filter | None = model
        self._inverse: Inverse = inverse
        self._offset, self._integrates = Chain(poles=inverse.poles), self.config.model.integrator
        if not same_kind:
            self.settle(self._applied)

    def settle(self, output: float) -> None:
        self._applied = output
        self._inverse.settle(output)
        if self._model is not None:
            self._model.settle(output)

    def follow(self, applied: float, tick: Tick) -> None:
        self._applied = applied
        self._inverse.advance(applied, tick.slots)
        if self._model is not None:
            self._model.advance(applied, tick.slots)

    def _load(self, pv: float) -> float:
        return pv if self._model is None else pv - self._gain * self._model.output(self._applied)

    def align(self, sp: float, pv: float, output: float) -> None:
        aim = self.aim(sp, self._load(pv), afresh=True)
        self._offset.settle(self._inverse.output(output) - aim / self._gain)

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        aim = self.aim(sp, self._load(pv), afresh=False) / self._gain + self._offset.output(0.0)
        self._offset.advance(0.0)
        return self._inverse.input_for(aim)
