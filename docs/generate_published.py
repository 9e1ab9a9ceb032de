"""Runs the tests in tests/published, and writes what they compared to docs/published.md."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pytest

DOCS = Path(__file__).parent
INTRODUCTION = """\
# Published results beside ours

Every row is a test in `tests/published`, and `make published` rewrites this page from them. The
[reference plants](plants.md) are described elsewhere. Agreement comes in three strengths:

- **Independent**: the figure is in print, and nothing of ours was chosen to meet it.
- **With a fitted or inferred value**: the figure is in print, but the source lost or left out something that
  had to be worked back from its results. This shows consistency, and less than the first.
- **With a separate simulation**: the source's figure is lost or was never given, so the check is against
  another program on the same equations. This tests our code, not the equations.
"""
AGREED = ("Result", "Published", "Ours", "Tolerance", "Note")
PARTS = {
    "independent": ("Independent agreement", AGREED),
    "inferred": ("Agreement with a fitted or inferred value", AGREED),
    "simulated": ("Agreement with a separate simulation", ("Result", "Theirs", *AGREED[2:])),
    "differs": ("Not reproduced", (*AGREED[:-1], "Why")),
}


class Collector:
    def __init__(self) -> None:
        self.rows: dict[str, dict[str, list[Sequence[str]]]] = defaultdict(lambda: defaultdict(list))
        self.unchecked: dict[str, dict[str, str]] = defaultdict(dict)

    def pytest_itemcollected(self, item: pytest.Function) -> None:
        if unchecked := getattr(item.module, "UNCHECKED", None):
            self.unchecked[item.module.SOURCE] |= unchecked

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call":
            for _, (source, basis, *cells) in report.user_properties:
                self.rows[source][basis].append(cells)


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """A column with nothing in it is left out."""
    columns = [column for column in zip(heads, *rows, strict=True) if any(column[1:])]
    for index, cells in enumerate(zip(*columns, strict=True)):
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        if index == 0:
            yield "|---" * len(cells) + "|"


def page(collector: Collector) -> Iterator[str]:
    yield INTRODUCTION.rstrip()
    for source, rows in sorted(collector.rows.items()):
        yield f"\n## {source}"
        for basis, (title, heads) in PARTS.items():
            if rows[basis]:
                yield f"\n### {title}\n"
                yield from table(heads, rows[basis])
        if unchecked := collector.unchecked[source]:
            yield "\n### Cannot be checked\n"
            yield from table(("Result", "Why"), unchecked.items())


if __name__ == "__main__":
    found = Collector()
    if pytest.main([str(DOCS.parent / "tests" / "published"), "-q"], plugins=[found]):
        sys.exit("a comparison failed, so the page is unchanged")
    (DOCS / "published.md").write_text("\n".join(page(found)) + "\n", encoding="utf-8")
