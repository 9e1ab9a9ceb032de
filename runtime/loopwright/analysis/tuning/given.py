"""Models as a user gives them: typed as in a plant file, or in the JSON of a fit."""

import json
from pathlib import Path
from typing import Any, Final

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


def fitted(path: Path) -> tuple[Rows, list[str]]:
    """The model of a fit, whose times are in seconds, and the fit's warnings. Raises PlantFileError."""
    findings = Findings(str(path))
    findings.locate = lambda path: 0
    try:
        fit = json.loads(read_text(path, findings))
        given = _with_units(fit["model"])
    except json.JSONDecodeError as error:
        findings.at_line(error.lineno, f"this is not JSON ({error.msg}); save the output of identify --json")
    except (KeyError, TypeError, ValueError, RecursionError):
        findings.at_line(0, 'it has no "model"; save the output of identify --json')
    findings.raise_errors()
    warnings = fit.get("warnings")
    return _rows(given, findings, ("model",)), [str(one) for one in warnings] if isinstance(
        warnings, list
    ) else []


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
