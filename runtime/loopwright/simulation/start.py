"""The first start of a simulated controller."""

from collections.abc import Iterable, Mapping

from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample


def start_at_rest(
    controller: Controller, samples: Iterable[Sample], rest: Mapping[str, float | bool]
) -> None:
    """No hardware has an output that a loop must take over, so `initial` comes before the models' `rest`."""
    controller.take(
        sample._replace(reports=[report._replace(value=None) for report in sample.reports])
        for sample in samples
    )
    for tag, value in rest.items():
        if tag in controller.outputs:
            controller.outputs[tag].assume(value)
    controller.start()
