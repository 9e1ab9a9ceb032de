"""The rows of a test, checked and made ready for fitting."""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from loopwright.analysis.identify.response import Array, HeldInput

FEWEST_ROWS: Final = 10
MOST_ROWS: Final = 20_000
_LARGEST: Final = 1e100


class Unfit(ValueError):
    """The data cannot support a model. The message gives the cause and the remedy."""


class Trial:
    def __init__(
        self,
        times: ArrayLike,
        inputs: Mapping[str, ArrayLike],
        output: ArrayLike,
        rests: Sequence[float] | None,
    ) -> None:
        """A NaN in the output leaves its row out. In an input, the value before it holds."""
        clock, values = np.asarray(times, float), np.asarray(output, float)
        columns = {name: np.asarray(one, float) for name, one in inputs.items()}
        if any(np.any(np.abs(one) > _LARGEST) for one in (clock, values, *columns.values())):
            raise Unfit(f"a value is over {_LARGEST:g}, so it is no measurement; blank its cell")
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows) < FEWEST_ROWS or np.count_nonzero(np.diff(clock[rows])) < FEWEST_ROWS - 1:
            raise Unfit(f"the output is known at fewer than {FEWEST_ROWS} times; record more of the test")
        if not np.ptp(values[rows]):
            raise Unfit("the output never changes; check the column, or make a larger step")
        self.warnings: list[str] = []
        if len(rows) > MOST_ROWS:
            stride = -(-len(rows) // MOST_ROWS)
            rows = rows[::stride]
            self.warnings.append(
                f"only one row in {stride} is fitted; for finer detail, choose a part with --from and --to"
            )
        self.times, self.output = clock[rows], values[rows]
        gaps = np.diff(self.times)
        self.period = float(np.median(gaps[gaps > 0]))
        self.start, self.span = float(clock[0]), float(self.times[-1] - clock[0])
        self.names, self.rest_given = list(columns), rests is not None
        self.rests: list[float] = []
        self.inputs: list[HeldInput] = []
        for index, (name, column) in enumerate(columns.items()):
            self._add(name, clock, column, None if rests is None else rests[index])
        levels = np.array([self.held(index) for index in range(len(columns))])
        sizes = np.linalg.norm(levels, axis=1, keepdims=True) + 1e-300
        if np.linalg.matrix_rank(levels / sizes, 1e-4) < len(levels) > 1:
            raise Unfit("the inputs move together, so their effects cannot be told apart; move each alone")

    def _add(self, name: str, clock: Array, column: Array, rest: float | None) -> None:
        known = np.isfinite(column)
        clock, column = clock[known], column[known]
        if not len(column):
            raise Unfit(f"{name} has no value in this part of the file; choose another")
        if rest is None:
            rest = float(column[0]) if np.ptp(column) else 0.0
            if rest != column[0]:
                self.warnings.append(
                    f"{name} is {column[0]:g} in every row, and is taken to have stepped from 0 at the first;"
                    " if it did not, give --rest-input"
                )
        if np.count_nonzero(np.diff(column)) > MOST_ROWS:
            clock, column = _means(clock, column)
        held = HeldInput(clock, column - rest)
        if not len(held.times):
            raise Unfit(f"{name} never leaves {rest:g}, so its effect cannot be seen; record a step in it")
        if np.count_nonzero(self.times > held.times[0]) < FEWEST_ROWS // 2:
            raise Unfit(f"{name} moves only in the last rows; record the response too")
        self.rests.append(rest)
        self.inputs.append(held)

    def held(self, index: int) -> Array:
        """An input at each row's time, in deviations from rest."""
        one = self.inputs[index]
        levels: Array = np.append(0.0, one.levels)[np.searchsorted(one.times, self.times, "right")]
        return levels


def _means(clock: Array, column: Array) -> tuple[Array, Array]:
    edges = np.linspace(clock[0], clock[-1], MOST_ROWS + 1)
    area = np.append(0.0, np.cumsum(column[:-1] * np.diff(clock)))
    return edges[:-1], np.diff(np.interp(edges, clock, area)) / np.diff(edges)
