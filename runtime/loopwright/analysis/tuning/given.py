"""Models as a user gives them: typed as in a plant file, or in the JSON of a fit."""

import json
from pathlib import Path
from typing import Any, Final, NamedTuple

from loopwright.analysis.tuning.uncertain import Uncertainty
from loopwright.core.config import Path as Place
from loopwright.core.linear import MOST_LOOPS, TransferFunction
from loopwright.plantfile.document import parse, read_text
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.validation import validate

_TIMES: Final = ("lags", "leads", "delay", "per", "time")
_EXAMPLE: Final = "{gain: 0.8, lags: [40s], delay: 8s}"

Rows = list[list[TransferFunction]]


def typed(text: str) -> Rows:
    """One transfer function, or rows of them. Raises PlantFileError."""
    findings = Findings("--model")
    findings.locate = lambda path: 0
    return _rows(parse(text, findings), findings, ())


class Fitted(NamedTuple):
    rows: Rows
    inputs: list[str]
    """Their names, if the row is of all of them."""
    warnings: list[str]
    uncertainty: Uncertainty
    """Of the first input's path."""


def fitted(path: Path, *, every_input: bool = False) -> Fitted:
    """What `identify --json` wrote, with its times in seconds. Raises PlantFileError."""
    findings = Findings(str(path))
    findings.locate = lambda path: 0
    try:
        fit = json.loads(read_text(path, findings))
        given = _with_units(fit["model"])
        inputs = fit.get("inputs", []) if every_input else []
        given = [[_with_units(one["model"]) for one in inputs]] if inputs else given
        names, warnings = [str(one["name"]) for one in inputs], [str(one) for one in fit.get("warnings", [])]
    except json.JSONDecodeError as error:
        findings.at_line(error.lineno, f"this is not JSON ({error.msg}); save the output of identify --json")
    except (KeyError, TypeError, ValueError, RecursionError):
        findings.at_line(0, 'it is no fit with a "model"; save the output of identify --json')
    findings.raise_errors()
    try:
        uncertainty = Uncertainty.of(fit.get("uncertainty") or {})
    except (AttributeError, ValueError):
        findings.error(("uncertainty",), 'expected numbers from 0, as in {"gain": 0.02, "delay": 1.5}')
    findings.raise_errors()
    return Fitted(_rows(given, findings, ("model",)), names, warnings, uncertainty)


def from_seconds(keys: dict[str, Any]) -> TransferFunction:
    """A model whose times are numbers of seconds, as in a fit. Raises PlantFileError."""
    return _rows(_with_units(keys), Findings("model"), ())[0][0]


def _with_units(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _with_units(one, name) for name, one in value.items()}
    if isinstance(value, list):
        return [_with_units(one, key) for one in value if key != "lags" or one != 0]
    return f"{value!r}s" if key in _TIMES and type(value) in (int, float) else value


def _rows(given: Any, findings: Findings, root: Place) -> Rows:
    def checked(raw: Any, *place: int) -> Any:
        return validate(
            TransferFunction, raw, lambda path, text: findings.error((*root, *place, *path), text)
        ).config

    rows = []
    if isinstance(given, dict):
        rows = [[checked(given)]]
    elif (
        isinstance(given, list)
        and given
        and all(isinstance(row, list) and 0 < len(row) <= MOST_LOOPS for row in given)
    ):
        rows = [[checked(one, n, m) for m, one in enumerate(row)] for n, row in enumerate(given)]
    else:
        findings.error(root, f"expected a transfer function such as {_EXAMPLE}, or a list of rows of them")
    findings.raise_errors()
    return rows
