"""Output-error least squares. Gains and offsets enter linearly, so only the dynamics are searched for."""

import itertools
import math
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import least_squares

from loopwright.analysis.identify.forms import FORMS
from loopwright.analysis.identify.response import Array, Dynamics
from loopwright.analysis.identify.trial import Trial

_EXACT: Final = 1e-4  # of the output's range; below this, one fit is as good as another


class Path(NamedTuple):
    """From one input to the output."""

    form: str
    numbers: tuple[float, ...]

    def dynamics(self) -> Dynamics:
        return FORMS[self.form].dynamics(self.numbers)


class Candidate:
    """Paths from the first inputs, with the gains and the offset that suit them best."""

    def __init__(self, trial: Trial, paths: Sequence[Path], drifts: bool = False) -> None:
        self.trial, self.paths, self.drifts = trial, list(paths), drifts
        columns = [
            held.response(path.dynamics(), trial.times)
            for held, path in zip(trial.inputs, paths, strict=False)
        ]
        columns += [np.ones(len(trial.times))] + [trial.times - trial.start] * drifts
        self.columns = np.array(columns)
        self.weights, self.errors = regress(self.columns, trial.output)
        """The gains, the output at rest, and any drift; and the output less the model's."""
        self.rmse = math.sqrt(self.errors @ self.errors / len(self.errors))

    def with_numbers(self, numbers: Array) -> "Candidate":
        rest = iter(numbers.tolist())
        paths = [Path(path.form, tuple(next(rest) for _ in path.numbers)) for path in self.paths]
        return Candidate(self.trial, paths, self.drifts)

    def score(self, rows: float) -> float:
        """Schwarz's (1978) criterion, for this many independent rows. Less is better."""
        error = max(self.rmse, _EXACT * np.ptp(self.trial.output))
        error *= max(FORMS[path.form].handicap for path in self.paths) ** (2 * len(self.paths) - 1)
        count = sum(len(path.numbers) for path in self.paths) + 2 * self.drifts
        return 2 * rows * math.log(error) + count * math.log(rows)


def regress(columns: Array, target: Array) -> tuple[Array, Array]:
    """The weights of least squares, and what is left."""
    sizes = np.abs(columns).max(axis=1) + 1e-300
    weights = np.linalg.lstsq(columns.T / sizes, target, rcond=1e-10)[0] / sizes
    return weights, target - weights @ columns


def independent_rows(errors: Array) -> float:
    """How many rows of white noise would tell as much. Errors that wander tell less."""
    size = fft.next_fast_len(2 * len(errors))
    alike = fft.irfft(np.abs(fft.rfft(errors, size)) ** 2, size)[: len(errors)]
    memory = 2 * alike[: np.argmax(alike <= 0)].sum() / alike[0] - 1 if alike[0] else 1.0
    return float(max(len(errors) / max(memory, 1.0), 8.0))


def limits(trial: Trial, index: int, form: str) -> list[tuple[float, float]]:
    seen = trial.times[-1] - trial.inputs[index].times[0]
    times = [(math.log(trial.period / 20), math.log(100 * trial.span))] * FORMS[form].timed
    return [(0.0, 0.9 * seen), *times, *FORMS[form].bounds]


def _starts(trial: Trial, index: int, name: str, target: Array) -> list[Path]:
    """For each of the form's shapes, the best of a grid of times and of every delay, by correlation."""
    form, held = FORMS[name], trial.inputs[index]
    count = min(round(trial.span / trial.period) + 1, 4 * len(trial.times))
    grid, step = np.linspace(trial.start, trial.times[-1], max(count, 16), retstep=True)
    count = len(grid)
    wanted = np.interp(grid, trial.times, target)
    size = fft.next_fast_len(2 * count)
    spectrum = fft.rfft(wanted - wanted.mean(), size)
    delays = int(limits(trial, index, name)[0][1] / step) + 1
    times = np.arange(math.log(step / 2), math.log(2 * trial.span), 0.5).tolist()
    found = []
    for shape in form.shapes:
        tried = [(time, *shape) for time in times] if form.timed else [()]
        responses = np.array([held.response(form.dynamics((0.0, *one)), grid) for one in tried])
        shared = fft.irfft(spectrum * fft.rfft(responses, size).conj(), size)[:, :delays]
        sums, squares = (np.cumsum(one, axis=1)[:, : -delays - 1 : -1] for one in (responses, responses**2))
        explained = shared**2 / (squares - sums**2 / count + 1e-9 * squares[:, :1] + 1e-300)
        row, delay = np.unravel_index(np.argmax(explained), explained.shape)
        found.append(Path(name, (float(delay * step), *tried[row])))
    return found


def _refine(start: Candidate) -> Candidate:
    trial = start.trial
    low, high = np.transpose(
        [one for index, path in enumerate(start.paths) for one in limits(trial, index, path.form)]
    )
    numbers = np.concatenate([path.numbers for path in start.paths])
    # Each number is moved from 1, in units that matter alike, for the first steps are scaled by its size.
    units = np.concatenate(
        [
            [trial.period + min(path.dynamics().lag, trial.span) / 10] + [1.0] * (len(path.numbers) - 1)
            for path in start.paths
        ]
    )
    origin = np.clip(numbers, low + 1e-3 * np.minimum(units, high - low), high) - units
    size = start.rmse + _EXACT * np.ptp(trial.output)
    found = least_squares(
        lambda moved: start.with_numbers(origin + moved * units).errors / size,
        np.ones(len(numbers)),
        bounds=((low - origin) / units, (high - origin) / units + 1e-12),
        ftol=1e-6,
        xtol=1e-6,
        diff_step=1e-5,
        max_nfev=40,
    )
    return start.with_numbers(np.clip(origin + found.x * units, low, high))


def _with_form(base: Candidate, index: int, name: str) -> Candidate:
    """The best with this form for one input, which may be the next that `base` has no path for."""
    trial, target = base.trial, base.errors
    near = []
    if index < len(base.paths):
        target = target + base.weights[index] * base.columns[index]
        if FORMS[name].timed and (now := base.paths[index].dynamics()).lag:
            near = [Path(name, (now.delay, math.log(now.lag), *shape)) for shape in FORMS[name].shapes]
    starts = (
        Candidate(trial, [*base.paths[:index], path, *base.paths[index + 1 :]], base.drifts)
        for path in (*_starts(trial, index, name, target), *near)
    )
    return _refine(min(starts, key=lambda one: one.rmse))


def _drifting(steady: Candidate, index: int) -> Candidate:
    """A level is seldom in balance when a test begins."""
    trial, paths = steady.trial, steady.paths
    at_once = Path(paths[index].form, (0.0, math.log(trial.period))[: len(paths[index].numbers)])
    starts = (paths, [*paths[:index], at_once, *paths[index + 1 :]])
    return _refine(min((Candidate(trial, one, True) for one in starts), key=lambda one: one.rmse))


def _first_guess(trial: Trial, name: str) -> Candidate:
    """For several inputs. Taken one by one, the first may claim what is another's, so all start alike too."""
    form, in_turn = FORMS[name], Candidate(trial, [])
    for index in range(len(trial.inputs)):
        in_turn = _with_form(in_turn, index, name)
    times = [(math.log(trial.span / part),) for part in (4, 30)] if form.timed else [()]
    alike = ([Path(name, (0.0, *time, *form.shapes[0]))] * len(trial.inputs) for time in times)
    return min(in_turn, *(_refine(Candidate(trial, paths)) for paths in alike), key=lambda one: one.rmse)


def search(trial: Trial, forms: Sequence[str]) -> tuple[Candidate, dict[str, float]]:
    """The best with each path of one of these forms, and the error of each form on the first path."""
    count = len(trial.inputs)
    best = _first_guess(trial, forms[0]) if count > 1 else Candidate(trial, [])
    errors: dict[str, float] = {}
    # With several inputs, a freer form would at first mimic what the other paths still lack.
    plain = [name for name in forms if name in ("fopdt", "sopdt")] or forms
    for names, index in itertools.product([plain] * (count > 1) + [forms], range(count)):
        rivals = [best] if best.paths else []
        may_drift = not trial.rest_given and np.count_nonzero(trial.times < trial.inputs[index].times[0]) >= 3
        for name in names:
            rivals.append(one := _with_form(best, index, name))
            if may_drift and one.paths[index].dynamics().integrator and not one.drifts:
                rivals.append(_drifting(one, index))
        # A drift is for integrators alone: with lags, it would hide a plant that was not at rest.
        rivals = [
            one
            if any(path.dynamics().integrator for path in one.paths) or not one.drifts
            else _refine(Candidate(trial, one.paths))
            for one in rivals
        ]
        rivals.sort(key=lambda one: -one.rmse)
        rows = independent_rows(rivals[-1].errors)
        best = min(rivals, key=lambda one: one.score(rows))
        if index == 0:
            errors = {one.paths[0].form: one.rmse for one in rivals} | {best.paths[0].form: best.rmse}
    return best, {name: errors[name] for name in forms}


def margins(found: Candidate) -> list[dict[str, float]]:
    """For each path, half the width of the 95 % intervals of its gain, delay and time, by linearising."""
    trial, slopes, places = found.trial, list(found.columns), []
    for index, path in enumerate(found.paths):
        places.append(len(slopes))
        for place, (low, high) in enumerate(limits(trial, index, path.form)):
            step = 1e-3 if place else trial.period / 2  # between rows, a sharp edge has no slope
            ends = max(path.numbers[place] - step, low), min(path.numbers[place] + step, high)
            moved = (
                Path(path.form, (*path.numbers[:place], end, *path.numbers[place + 1 :])) for end in ends
            )
            below, above = (trial.inputs[index].response(one.dynamics(), trial.times) for one in moved)
            slopes.append(found.weights[index] * (above - below) / (ends[1] - ends[0]))
    sizes = np.linalg.norm(slopes, axis=1) + 1e-100
    scaled = np.array(slopes) / sizes[:, None]
    shares = np.diag(np.linalg.inv(scaled @ scaled.T + 1e-13 * np.eye(len(slopes))))
    rows = len(trial.times)
    variance = found.rmse**2 * rows / max(independent_rows(found.errors) - len(slopes), 2)
    widths = (1.96 * np.sqrt(np.abs(variance * shares)) / sizes).tolist()
    result = []
    for index, (path, place) in enumerate(zip(found.paths, places, strict=True)):
        one = {"gain": widths[index], "delay": min(widths[place], trial.span)}
        if FORMS[path.form].timed:
            time = math.exp(path.numbers[1])
            one["lag"] = min(widths[place + 1] * time, max(time, trial.span))
            if time < trial.period / 2:  # it may all have happened anywhere between two rows
                one["lag"] = one["delay"] = trial.period
        result.append(one)
    return result
