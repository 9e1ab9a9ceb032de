"""The `compare` fixture: each use is an assertion, and a row of docs/published.md.

A test module names its `SOURCE`, and in `UNCHECKED` what cannot be checked and why. A row's `basis` says what
the agreement is worth:

    independent   the figure is printed, and nothing of ours was chosen to meet it
    inferred      the figure is printed, but a value was fitted or inferred to meet it; `note` says which
    simulated     the figure is from a separate simulation of the same equations, not from print
"""

import numpy as np
import pytest


def _text(value):
    values = np.ravel(value)
    return ", ".join(f"{one:.5g}" for one in values)


def _agrees(published, ours, abs, rel):
    assert (abs, rel) != (None, None), "state the tolerance"
    assert np.shape(published) == np.shape(ours)
    return bool(np.all(np.abs(np.subtract(ours, published)) <= np.maximum(abs or 0, (rel or 0) * np.abs(published))))  # fmt: skip


class Comparison:
    def __init__(self, request):
        self._request = request

    def __call__(self, what, published, ours, *, basis, abs=None, rel=None, note=""):
        """Numbers, or arrays of one shape. Of more than six, the page shows the one furthest out."""
        assert _agrees(published, ours, abs, rel), f"{what}: {_text(ours)} against {_text(published)}"
        tolerance = " or ".join(filter(None, [abs and f"{abs:g}", rel and f"{100 * rel:g} %"])) or "exact"
        published, ours = np.ravel(published), np.ravel(ours)
        if published.size > 6:
            room = np.maximum(abs or 1e-300, (rel or 0) * np.abs(published))
            worst = np.argmax(np.abs(ours - published) / room)
            what, published, ours = f"{what} (worst of {published.size})", published[worst], ours[worst]
        self._add(basis, what, _text(published), _text(ours), tolerance, note)

    def holds(self, what, published, ours, condition, *, basis, note=""):
        """A ranking, a bound or a pattern. `published` is in words, and `ours` gives the figures behind it."""
        assert condition, f"{what}: {ours}, against {published}"
        self._add(basis, what, published, ours, "", note)

    def differs(self, what, published, ours, *, note, abs=None, rel=None):
        """A printed figure that does not reproduce. `note` says why."""
        assert not _agrees(published, ours, abs, rel), f"{what} agrees after all"
        self._add("differs", what, _text(published), _text(ours), "", note)

    def _add(self, basis, *cells):
        assert basis in ("independent", "inferred", "simulated", "differs")
        assert cells[-1] or basis != "inferred", "say which value was fitted or inferred"
        self._request.node.user_properties.append(("row", (self._request.module.SOURCE, basis, *cells)))


@pytest.fixture
def compare(request):
    return Comparison(request)
