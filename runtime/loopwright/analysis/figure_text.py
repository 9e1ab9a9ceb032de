"""How the figures of a run are shown to people."""

from collections.abc import Collection
from typing import Final

from loopwright.plantfile.sections import Figure
from loopwright.scenarios.figures import Figures

HEADINGS: Final[dict[Figure, str]] = {
    "iae": "IAE",
    "ise": "ISE",
    "peak_error": "peak error",
    "mean_error": "mean error",
    "overshoot": "overshoot %",
    "settling": "settling s",
    "output_travel": "output travel",
    "mean": "mean",
    "deviation": "deviation",
    "min": "min",
    "max": "max",
    "travel": "travel",
    "outside": "outside %",
    "bad": "bad %",
}
_PLAIN: Final = ("mean", "deviation", "min", "max", "travel")


def columns_of(measures: Collection[Figures], *, brief: bool = False) -> list[Figure]:
    """The figures worth a column. `brief` leaves out plain statistics where every measure has a target."""
    hidden = set(_PLAIN if brief and all("iae" in one for one in measures) else ())
    hidden |= set() if any(one["bad"] for one in measures) else {"bad"}
    return [key for key in HEADINGS if key not in hidden and any(key in one for one in measures)]


def figure_text(figures: Figures, key: Figure) -> str:
    """Four significant digits; a dash if the run does not give the figure, and nothing if it cannot."""
    if (value := figures.get(key)) is None:
        return "-" * (key in figures)
    if key in ("overshoot", "outside"):
        value = round(value, 2)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e8 else f"{value:.4g}"
