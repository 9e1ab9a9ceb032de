"""A condition in words: the parts that decide it now, with their live values."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from loopwright.core.component import Context
from loopwright.core.expressions import Expression
from loopwright.core.reasons import is_bad, names_of, reading, readings
from loopwright.core.signals import BAD, Signal

_MOST_PARTS: Final = 4


class _Part(NamedTuple):
    text: str
    holds: bool
    inputs: list[Signal]


class Diagnosis:
    """Of one moment. Making it changes nothing."""

    def __init__(self, expression: Expression, context: Context) -> None:
        self._expression, self._context = expression, context
        value, quality = context.bind(expression)()
        self.is_bad = quality is BAD
        self.holds = bool(value) and not self.is_bad
        self._parts = list(self._deciding_parts(expression))[:_MOST_PARTS]
        inputs = list(dict.fromkeys(signal for part in self._parts for signal in part.inputs))
        self._bad_inputs = [one for one in inputs if is_bad(one)] if self.is_bad else []
        self.causes = names_of(self._bad_inputs or inputs)
        """The signals that decide it."""

    def _deciding_parts(self, expression: Expression) -> Iterator[_Part]:
        """These are the false terms of a false `and`, the true terms of a true `or`, and any that are bad."""
        value, quality = self._context.bind(expression)()
        if not expression.terms:
            yield _Part(expression.text, bool(value), self._context.inputs(expression))
        for term in expression.terms:
            term_value, term_quality = self._context.bind(term)()
            is_like_whole = term_quality is BAD if quality is BAD else bool(term_value) == bool(value)
            if is_like_whole or len(expression.terms) == 1:
                yield from self._deciding_parts(term)

    def bad_words(self, verb: str = "is") -> str:
        """As in `TT1 was bad`, followed back to where the bad quality begins."""
        if not self._bad_inputs:
            return f"{self._expression.text} {verb} undefined"
        said = []
        for name in names_of(self._bad_inputs[:_MOST_PARTS]):
            origins = [one for one in self._context.explainer().bad_origins(name) if one != name]
            because = " and ".join(f"{one} {verb} bad" for one in origins[:_MOST_PARTS])
            said.append(f"{name} {verb} bad" + f", because {because}" * bool(because))
        return "; ".join(said)

    def with_values(self) -> str:
        """The whole condition, as in `TT1 < 80; it is 84`."""
        text = self._expression.text
        inputs = [signal for part in self._parts for signal in part.inputs]
        if self.is_bad:
            return f"{text}; {self.bad_words()}"
        if len(inputs) == 1 and not self._expression.terms and _is_subject(inputs[0].name, text):
            return f"{text}; it is {reading(inputs[0])}"
        return text + f"; {readings(inputs)}" * bool(inputs)

    def parts(self) -> str:
        """Only what decides it, as in `LT1 > 80 is false (LT1 is 42)`."""
        return self.bad_words() if self.is_bad else " and ".join(map(_words_of, self._parts))


def _is_subject(name: str, text: str) -> bool:
    return text.startswith(name) and text[len(name) :].lstrip()[:1] in "<>=!"


def _words_of(part: _Part) -> str:
    if not part.inputs:
        return f"it is always {str(part.holds).lower()}"
    if part.text == part.inputs[0].name:
        return readings(part.inputs)
    return f"{part.text} is {str(part.holds).lower()} ({readings(part.inputs)})"
