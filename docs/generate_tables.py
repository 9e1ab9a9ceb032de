"""Writes the two tables of docs/outputs.md from the tables that the engine executes."""

import re
from collections.abc import Iterable
from pathlib import Path

from loopwright.engine.outputs.policy import WAITS
from loopwright.engine.outputs.precedence import RULES

PAGE = Path(__file__).with_name("outputs.md")


def _table(heading: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    columns = list(heading)
    lines = [f"| {' | '.join(row)} |" for row in (columns, *rows)]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def page() -> str:
    tables = {
        "precedence": _table(
            ("", "Rule", "Applies when", "The output gets"),
            ((str(rank), rule.name, rule.when, rule.gives) for rank, rule in enumerate(RULES, 1)),
        ),
        "waits": _table(
            ("Upset", "What happened to the output", "Stops an output that", "With `restart: resume`"),
            (
                (
                    upset.capitalize(),
                    wait.when,
                    ", ".join(wait.stops),
                    "Resumes" if wait.is_resumable else "Waits",
                )
                for upset, wait in WAITS.items()
            ),
        ),
    }
    return re.sub(
        r"(<!-- make docs: (\w+) -->\n)(?:\|.*\n)*",
        lambda found: f"{found[1]}{tables[found[2]]}\n",
        PAGE.read_text(encoding="utf-8"),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
