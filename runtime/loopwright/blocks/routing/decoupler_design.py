"""The keys of a decoupler, and its terms."""

import itertools
from collections.abc import Iterator
from typing import Final, Literal, NamedTuple

import numpy as np
from pydantic import Field

from loopwright.blocks.routing.feedforward import check_pair, needs_derivative, quotient
from loopwright.core.block import ManyOutputsConfig
from loopwright.core.chain import Chain
from loopwright.core.config import ConfigError, Duration, SignalName, Switch
from loopwright.core.linear import MOST_LOOPS, Matrix, Models, TransferFunction, check_delays, check_shape

_UNITY: Final = TransferFunction(gain=1)
_SINGULAR: Final = 1e-9


class DecouplerConfig(ManyOutputsConfig):
    inputs: list[SignalName] = Field(min_length=2, max_length=MOST_LOOPS)
    """The outputs of the loops, in the order of their measurements."""
    model: Models | None = None
    """The plant: a row for each measurement, holding a transfer function for each output."""
    form: Literal["simplified", "inverse"] = "simplified"
    """`simplified` has ones on its diagonal. `inverse` is the inverse of the model's gains, and is static."""
    dynamic: Switch = True
    """If false, only the gains are used."""
    filter: Duration | None = None
    """A lag for each order that a diagonal model has over another in its row, if any has."""
    terms: Models | None = None
    """In place of `model`, the decoupler itself: a row for each output, with a term for each loop."""

    def problems(self) -> Iterator[ConfigError]:
        size = len(self.inputs)
        yield from self.tags_for(size)
        if (self.model is None) == (self.terms is None):
            yield ConfigError("it needs the plant or its own terms; give either model or terms")
            return
        if faults := list(check_shape(self.model or self.terms or [], size, size, self.key)):
            yield from faults
            return
        if any(one.integrator for row in self.terms or () for one in row):
            yield ConfigError("a term that integrates would run away; remove integrator", "terms")
        for index, row in enumerate(self.model or ()):
            for other in (one for one in row if one.gain):
                yield from check_pair(other, row[index], "model", index)
                if self.is_dynamic and self.filter is None and needs_derivative(other, row[index]):
                    remedy = "add a filter, or use dynamic: false"
                    yield ConfigError(f"its diagonal has more lags than the rest; {remedy}", "model", index)

    @property
    def key(self) -> str:
        return "model" if self.model else "terms"

    @property
    def is_dynamic(self) -> bool:
        return self.dynamic and (self.form == "simplified" or self.terms is not None)


class Terms(NamedTuple):
    gains: Matrix
    dynamics: list[list[Chain]]
    inverses: dict[tuple[int, ...], Matrix]
    """For each set of outputs, the inverse of the gains among them and their own loops."""


def design(config: DecouplerConfig, period: float) -> Terms:
    given, size = config.model or config.terms or [], len(config.inputs)
    check_delays(given, period, config.key)
    gains = np.array([[one.gain / one.per for one in row] for row in given])
    if config.model:
        gains = _inverse(gains, config.key)
        if config.form == "simplified":
            _inverse(np.diag(np.diag(gains)), config.key)
            gains /= np.diag(gains)

    def dynamics(row: int, column: int) -> Chain:
        if not config.is_dynamic or (config.model and (row == column or not given[row][column].gain)):
            return Chain()
        return quotient(
            given[row][column], given[row][row] if config.model else _UNITY, period, config.filter or 0.0
        )

    subsets = (one for count in range(1, size + 1) for one in itertools.combinations(range(size), count))
    return Terms(
        gains.tolist(),
        [[dynamics(row, column) for column in range(size)] for row in range(size)],
        {subset: _inverse(gains[np.ix_(subset, subset)], config.key).tolist() for subset in subsets},
    )


def _inverse(gains: "np.ndarray", key: str) -> "np.ndarray":
    """The test is free of units: it sets the determinant against the products that it is made of."""
    size = len(gains)
    products = sum(abs(np.prod(gains[range(size), order])) for order in itertools.permutations(range(size)))
    if not abs(np.linalg.det(gains)) > _SINGULAR * products:
        remedy = "check the gains, and that each loop is paired with the output on the diagonal"
        raise ConfigError(f"these outputs cannot move the measurements apart from one another; {remedy}", key)
    return np.linalg.inv(gains)
