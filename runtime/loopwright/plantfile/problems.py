"""What can be wrong with a plant file, and where."""

from collections.abc import Callable, Iterable, Sequence
from typing import Final, Literal, NamedTuple

from loopwright.core.config import Path
from loopwright.core.text import closest

_MOST_SUGGESTIONS: Final = 50  # each compares against every name in the file


class Problem(NamedTuple):
    file: str
    line: int
    severity: Literal["error", "warning"]
    message: str
    """The place within the file, the cause and the remedy."""

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return f"{place}: {'warning: ' if self.severity == 'warning' else ''}{self.message}"


class PlantFileError(Exception):
    """A plant file cannot be used. `problems` holds everything found, warnings included."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = tuple(problems)


class Findings:
    """Collects the problems of one file, so that all of them can be reported at once."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.locate: Callable[[Path], int] = lambda path: 1
        self._found: dict[Problem, None] = {}
        self._suggestions = 0

    def at_line(self, line: int, message: str, severity: Literal["error", "warning"] = "error") -> None:
        printable = "".join(char if char.isprintable() else repr(char)[1:-1] for char in message[:2000])
        self._found[Problem(self.file, line, severity, printable)] = None

    def error(self, path: Path, message: str) -> None:
        self.at_line(self.locate(path), _prefix(path) + message)

    def warning(self, path: Path, message: str) -> None:
        self.at_line(self.locate(path), _prefix(path) + message, "warning")

    def adopt(self, other: "Findings") -> None:
        """Take over the problems of a file that this one names."""
        self._found |= other._found

    def did_you_mean(self, word: str, known: Iterable[str], otherwise: str) -> str:
        self._suggestions += 1
        match = closest(word, known) if self._suggestions <= _MOST_SUGGESTIONS else None
        return f"did you mean {match}?" if match else otherwise

    @property
    def problems(self) -> list[Problem]:
        return sorted(
            self._found, key=lambda problem: (problem.file != self.file, problem.file, problem.line)
        )

    @property
    def has_errors(self) -> bool:
        return any(problem.severity == "error" for problem in self._found)

    def raise_errors(self) -> None:
        if self.has_errors:
            raise PlantFileError(self.problems)


def _prefix(path: Path) -> str:
    dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in path)
    return f"{dotted.removeprefix('.')}: " if path else ""
