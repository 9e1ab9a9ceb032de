"""One set of signals that lasts through a scenario, while controllers come and go behind it."""

import functools
from collections.abc import Callable

from loopwright.core.signals import BAD, Signal
from loopwright.engine.scan.controller import Controller

Pairs = list[tuple[Signal, Signal]]


class Mirror:
    """`view` never scans. The models are wired to its signals, and expectations and records read them."""

    def __init__(self, view: Controller) -> None:
        self._view, layout = view, view.plant.layout
        self._of_plant = {
            name for name in view.signals if layout.is_simulated(name) and name not in layout.outlets
        }
        self._controller: Controller | None = None
        self._inward: Pairs = []
        self._outward: Pairs = []
        self._outputs: list[tuple[Signal, Callable[[float | bool], float | bool]]] = []
        self.absent: frozenset[str] = frozenset()
        """The signals that no running controller has."""

    def _own_names(self) -> list[str]:
        view = self._view
        parameters = (name for name in view.wiring.parameters if not view.plant.layout.is_simulated(name))
        return [*(name for name in view.signals if name not in self._of_plant), *parameters]

    def _follow(self, controller: Controller) -> None:
        view, layout = self._view, controller.plant.layout
        self._controller, names = controller, self._own_names()
        self.absent = frozenset(name for name in names if not layout.exists(name))
        self._blank()
        pair = functools.partial(_pair, controller, view)
        self._outward = [pair(name) for name in names if name not in self.absent]
        shared = (*controller.signals, *controller.wiring.parameters)
        from_plant = (
            one for one in shared if one in self._of_plant or one.partition(".")[0] in view.wiring.models
        )
        self._inward = [pair(name)[::-1] for name in from_plant if view.plant.layout.exists(name)]
        self._outputs = [
            (view.signals[tag], functools.lru_cache(4)(functools.partial(device.quantise, tag)))
            for device in layout.devices.values()
            for tag in (output.port.name for output in device.outputs)
            if tag in view.signals
        ]

    def feed(self, controller: Controller) -> None:
        """Give it the ideal inputs, which no device carries."""
        if controller is not self._controller:
            self._follow(controller)
        _copy(self._inward)

    def reflect(self, controller: Controller | None) -> None:
        """With no controller, its signals are bad."""
        if controller is None:
            if self._controller is not None:
                self._controller, self.absent = None, frozenset(self._own_names())
                self._blank()
            return
        if controller is not self._controller:
            self._follow(controller)
        _copy(self._outward)
        for signal, quantise in self._outputs:
            signal.value = quantise(signal.value)

    def _blank(self) -> None:
        for name in self.absent:
            self._view.wiring.signal(name).quality = BAD


def _pair(controller: Controller, view: Controller, name: str) -> tuple[Signal, Signal]:
    return controller.wiring.signal(name), view.wiring.signal(name)


def _copy(pairs: Pairs) -> None:
    for source, copy in pairs:
        copy.value, copy.quality = source.value, source.quality
