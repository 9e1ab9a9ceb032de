import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.core import Port, Signal
from loopwright.core.expressions import Expression
from support import BAD, GOOD, UNCERTAIN

SIGNALS = {
    "a": (3.0, GOOD),
    "u": (2.0, UNCERTAIN),
    "b": (1.0, BAD),
    "n": (math.nan, GOOD),
    "tank.in": (7.0, GOOD),
}


def evaluate(text):
    def lookup(reference):
        signal = Signal(reference.name, Port("x"))
        signal.value, signal.quality = SIGNALS[reference.name]
        return signal

    return Expression(text).bind(lookup)()


@pytest.mark.parametrize(
    ("text", "value", "quality"),
    [
        ("2 + a * 4 ** 0.5", 8, GOOD),
        ("1 < a <= 3 != 4", True, GOOD),
        ("clamp(a, 0, 2) + round(2.567, 1) + floor(-0.5)", 3.6, GOOD),
        ("tank.in - a", 4, GOOD),
        ("1. if true else 2", 1, GOOD),
        ("a +\n u", 5, UNCERTAIN),
        ("a if a > 0 else b", 3, GOOD),
        ("a if u > 0 else b", 3, UNCERTAIN),
        ("b if good(b) else a", 3, GOOD),
        ("good(u) or bad(u)", False, GOOD),
        ("bad(n) and bad(1 / 0)", True, GOOD),
    ],
)
def test_value_and_quality(text, value, quality):
    assert evaluate(text) == (pytest.approx(value), quality)


@pytest.mark.parametrize(
    "text",
    [
        "a + b",
        "b * 0",
        "a > 0 or b",
        "a if b else a",
        "n > 90",
        "not n",
        "1 / 0",
        "a % 0",
        "sqrt(-1)",
        "log(0)",
        "(-8) ** 0.5",
        "9 ** 9 ** 9",
        "exp(1000)",
        "min(1e99 * 1e99, 1)",
        "clamp(a, 2, 1)",
        "floor(1e99) ** floor(1e99)",
    ],
)
def test_a_bad_input_or_an_impossible_result_is_bad_and_not_a_crash(text):
    assert evaluate(text)[1] is BAD


@pytest.mark.parametrize(
    "text",
    [
        "open('x')",
        "a.b.c",
        "(1).real",
        "a.b()",
        "a[0]",
        "[a]",
        "(a, a)",
        "{a}",
        "lambda: 1",
        "(x := 1)",
        "f'{a}'",
        "'a' * 9",
        "[x for x in a]",
        "a is a",
        "a in a",
        "a << 1",
        "1j",
        "None",
        "...",
        "b'a'",
        "abs(x=1)",
        "abs(*a)",
        "abs(1, 2)",
        "await a",
        "previous(a + 1)",
        "previous(previous(a))",
        "a # b",
        "",
        "1e999",
        "a\0",
        "\uff41",
    ],
)
def test_nothing_of_python_but_the_listed_operators_and_functions_is_reachable(text):
    with pytest.raises(ValueError, match=r"."):
        Expression(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a ^ 2", r"write \*\* for a power"),
        ("a && u", "and, or, not"),
        ("a = 1", "==, !="),
        ("sqr(a)", "did you mean sqrt"),
        ("a+" * 3000 + "a", "over 4000 characters"),
        ("a+" * 1900 + "a", "nests more than"),
        ("-" * 3900 + "a", "nests more than"),
        ("(" * 500 + "a" + ")" * 500, "nests more than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_gives_the_remedy(text, words):
    with pytest.raises(ValueError, match=words):
        Expression(text)


TERMS = st.recursive(
    st.sampled_from(["a", "0.5", "2.0", "7.0"]),
    lambda term: st.one_of(
        st.builds(
            "({} {} {})".format, term, st.sampled_from(["+", "-", "*", "/", "//", "%", "<", ">=", "=="]), term
        ),
        st.builds("({} if {} else {})".format, term, term, term),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), term, term),
        st.builds("({}({}))".format, st.sampled_from(["-", "not ", "abs"]), term),
    ),
    max_leaves=12,
)


@settings(max_examples=200)
@given(TERMS)
def test_arithmetic_agrees_with_python(text):
    try:
        expected = (eval(text, {"a": 3.0}), GOOD)
    except ZeroDivisionError:
        assert evaluate(text)[1] is BAD
    else:
        assert evaluate(text) == expected
