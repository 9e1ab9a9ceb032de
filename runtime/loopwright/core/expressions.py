"""Expressions: arithmetic, comparison and logic over signals, with quality.

The text is parsed by Python's parser and never executed by Python: each permitted node becomes one of
the closures below, and every other node is an error.
"""

import ast
import keyword
import math
import operator
import re
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Final, NamedTuple

from pydantic import AfterValidator, PlainValidator, WithJsonSchema

from loopwright.core.config import describe
from loopwright.core.signals import BAD, GOOD, HUGE, Kind, Quality, Signal
from loopwright.core.text import suggest

MAX_LENGTH: Final = 4000
MAX_DEPTH: Final = 150

Formula = Callable[[], tuple[Any, Quality]]
"""A bound expression. It gives the value and its quality, and never raises."""


class Reference(NamedTuple):
    """A signal that is read, either as it is now or as it was at the end of the previous scan."""

    name: str
    previous: bool = False


def actual_tag(name: str) -> str | None:
    """The tag in a name such as `actual(PUMP)`."""
    return name[len("actual(") : -1] if name.startswith("actual(") and name.endswith(")") else None


Lookup = Callable[[Reference], Signal]

_FAILED: Final = (0.0, BAD)
_CONSTANTS: Final = {"true": True, "false": False}
RESERVED: Final = frozenset(keyword.kwlist) | frozenset(_CONSTANTS) | {"on", "off"}
# `tank.in` is no Python, so a keyword after a dot carries this suffix through the parser.
_ESCAPE: Final = "__keyword"
_KEYWORD_PORT: Final = re.compile(rf"(\b[A-Za-z_]\w*\.(?:{'|'.join(keyword.kwlist)}))\b")


def _clamp(value: float, low: float, high: float) -> float:
    if low > high:
        raise ValueError("reversed limits")
    return min(max(value, low), high)


_OPERATORS: Final[dict[type[ast.AST], Callable[..., Any]]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.And: lambda *values: all(values),
    ast.Or: lambda *values: any(values),
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MANY: Final = MAX_LENGTH
# Name: the function, and the fewest and most arguments it takes.
_FUNCTIONS: Final[dict[str, tuple[Callable[..., Any], int, int]]] = {
    "abs": (abs, 1, 1),
    "min": (min, 2, _MANY),
    "max": (max, 2, _MANY),
    "clamp": (_clamp, 3, 3),
    "round": (lambda value, digits=0: round(float(value), int(digits)), 1, 2),
    **{name: (getattr(math, name), 1, 1) for name in ("floor", "ceil", "sqrt", "exp", "log", "log10")},
    **{name: (getattr(math, name), 1, 1) for name in ("sin", "cos", "tan")},
}
_QUALITY_TESTS: Final = {"good": GOOD, "bad": BAD}
FUNCTION_NAMES: Final = (*_FUNCTIONS, *_QUALITY_TESTS, "previous", "actual")
_INSTEAD: Final[dict[type[ast.AST], str]] = {
    ast.BitXor: "write ** for a power",
    ast.BitAnd: "write and",
    ast.BitOr: "write or",
    ast.Invert: "write not",
}


class Expression:
    """A parsed expression. Raises ValueError, with the cause and remedy, for one that is not allowed."""

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        self.tree = _parse(self.text)
        checker = _Compiler(None)
        checker.number(self.tree)
        self.references = tuple(dict.fromkeys(checker.references))
        self.kind = Kind.SWITCH if _is_logical(self.tree) else Kind.NUMBER

    def bind(self, lookup: Lookup) -> Formula:
        """Resolve the names, once. Raises ValueError where a word such as a mode is used as a number."""
        return _Compiler(lookup).number(self.tree)

    @cached_property
    def terms(self) -> tuple["Expression", ...]:
        """The operands of an `and`, an `or` or a `not`, as they were written. Anything else has none."""
        match self.tree:
            case ast.BoolOp(values=nodes):
                pass
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                nodes = [operand]
            case _:
                return ()
        source = _escaped(self.text)
        return tuple(
            Expression(source[one.col_offset : one.end_col_offset].replace(_ESCAPE, "")) for one in nodes
        )

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"


def parse_expression(value: object) -> Expression:
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected an expression, found {describe(value)}")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number; give an ordinary value")
    return Expression(str(value))


Expr = Annotated[
    Expression, PlainValidator(parse_expression), WithJsonSchema({"type": ["string", "number", "boolean"]})
]


def _condition(expression: Expression) -> Expression:
    _require_logical(expression.tree)
    return expression


Test = Annotated[Expr, AfterValidator(_condition)]
"""An expression that is true or false."""


def _require_logical(node: ast.expr) -> None:
    """Arithmetic is true whenever it is not zero, which is never what was meant. A signal may be 0 or 1."""
    if isinstance(node, ast.IfExp):
        _require_logical(node.body)
        _require_logical(node.orelse)
    elif not (
        _is_logical(node) or _reference(node) or (isinstance(node, ast.Constant) and node.value in (0, 1))
    ):
        raise ValueError(f"{_show(node)} is a number, not a condition; compare it, as in TT1 > 90")


def _escaped(text: str) -> str:
    return _KEYWORD_PORT.sub(rf"\1{_ESCAPE}", text)


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is over {MAX_LENGTH} characters; split it into calc blocks")
    if stray := re.search(r"[^ -~]|[#\\]", text):
        raise ValueError(f"the character {stray[0]!r} cannot appear in an expression; remove or retype it")
    too_deep = ValueError(
        f"the expression nests more than {MAX_DEPTH} operators deep; split it into calc blocks"
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_escaped(text), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise too_deep from None
        raise ValueError(f"cannot read the expression {describe(text)}; {_syntax_remedy(text)}") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH + 1):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise too_deep


def _syntax_remedy(text: str) -> str:
    if text.count("(") != text.count(")"):
        return "its brackets do not match (inside {...}, quote an expression that holds a comma)"
    if re.search(r"&&|\|\||!(?!=)|\b(AND|OR|NOT)\b", text):
        return "logic is written and, or, not"
    if re.search(r"(?<![=<>!])=(?!=)|<>", text):
        return "comparisons are written ==, !=, <, <=, >, >="
    return "write it as in abs(TT1 - 50) > 2 and not PUMP"


def _is_logical(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
            return True
        case ast.Name(id=name):
            return name in _CONSTANTS
        case ast.Call(func=ast.Name(id=name)):
            return name in _QUALITY_TESTS
        case ast.IfExp(body=body, orelse=orelse):
            return _is_logical(body) and _is_logical(orelse)
    return False


def _reference(node: ast.expr) -> Reference | None:
    match node:
        case ast.Name(id=name) if name not in _CONSTANTS:
            return Reference(name)
        case ast.Attribute(value=ast.Name(id=owner), attr=port):
            return Reference(f"{owner}.{port.removesuffix(_ESCAPE)}")
        case ast.Call(func=ast.Name(id="previous"), args=arguments, keywords=keywords):
            inner = _reference(arguments[0]) if len(arguments) == 1 and not keywords else None
            if inner is None or inner.previous:
                raise ValueError("previous() takes the name of one signal, as in previous(TIC1.out)")
            return Reference(inner.name, previous=True)
        case ast.Call(func=ast.Name(id="actual"), args=[ast.Name(id=tag)], keywords=[]):
            return Reference(f"actual({tag})")
        case ast.Call(func=ast.Name(id="actual")):
            raise ValueError("actual() takes the name of one tag, as in actual(PUMP)")
    return None


def _show(node: ast.AST) -> str:
    return describe(ast.unparse(node).replace(_ESCAPE, ""))


def _constant(value: object) -> Formula:
    result = (value, GOOD)
    return lambda: result


def _apply(function: Callable[..., Any], operands: list[Formula]) -> Formula:
    def evaluate() -> tuple[Any, Quality]:
        worst, values = GOOD, []
        for operand in operands:
            value, quality = operand()
            if quality > worst:
                worst = quality
            values.append(value)
        if worst is BAD:
            return _FAILED
        try:
            result = function(*values)
        except (ArithmeticError, ValueError):
            return _FAILED
        return (result, worst) if -HUGE < result < HUGE else _FAILED

    return _apply_to_two(function, *operands) if len(operands) == 2 else evaluate


def _apply_to_two(function: Callable[..., Any], left: Formula, right: Formula) -> Formula:
    """The usual case, at twice the speed."""
    low, high = -HUGE, HUGE

    def evaluate() -> tuple[Any, Quality]:
        (one, quality), (other, others) = left(), right()
        if others > quality:
            quality = others
        if quality is BAD:
            return _FAILED
        try:
            result = function(one, other)
        except (ArithmeticError, ValueError):
            return _FAILED
        return (result, quality) if low < result < high else _FAILED

    return evaluate


def _conditional(test: Formula, body: Formula, orelse: Formula) -> Formula:
    def evaluate() -> tuple[Any, Quality]:
        # A choice made on a bad condition is itself bad, whichever branch it fell on.
        condition, condition_quality = test()
        value, quality = body() if condition else orelse()
        return value, quality if quality > condition_quality else condition_quality

    return evaluate


class _Compiler:
    """Turns a syntax tree into closures. Without a lookup it only checks the tree and lists its signals."""

    def __init__(self, lookup: Lookup | None) -> None:
        self._lookup = lookup
        self.references: list[Reference] = []

    def number(self, node: ast.expr) -> Formula:
        """Compile something that gives a number or a switch."""
        if reference := _reference(node):
            return self._read(reference)
        match node:
            case ast.Constant(value=bool(value)):
                return _constant(value)
            case ast.Constant(value=int(value) | float(value)):
                if not value < HUGE:
                    raise ValueError("a number in the expression is not below 1e100; give an ordinary value")
                return _constant(float(value))
            case ast.Constant(value=str()):
                raise ValueError('text can only be compared with a signal, as in TIC1.mode == "auto"')
            case ast.Name(id=name):
                return _constant(_CONSTANTS[name])
            case ast.BinOp(left=left, op=op, right=right):
                return _apply(self._operator(op, node), [self.number(left), self.number(right)])
            case ast.UnaryOp(op=unary, operand=operand):
                return _apply(self._operator(unary, node), [self.number(operand)])
            case ast.BoolOp(op=logic, values=values):
                for value_node in values:
                    _require_logical(value_node)
                return _apply(self._operator(logic, node), [self.number(value) for value in values])
            case ast.Compare():
                return self._compare(node)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return _conditional(self.number(test), self.number(body), self.number(orelse))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments)
        raise ValueError(f"{_show(node)} is not allowed; use signals, numbers, operators and the functions")

    def _operator(self, op: ast.AST, node: ast.expr) -> Callable[..., Any]:
        if type(op) not in _OPERATORS:
            remedy = _INSTEAD.get(type(op), "use arithmetic, comparisons, and, or, not")
            raise ValueError(f"the operator in {_show(node)} is not allowed; {remedy}")
        return _OPERATORS[type(op)]

    def _signal(self, reference: Reference) -> Signal | None:
        self.references.append(reference)
        return self._lookup(reference) if self._lookup else None

    def _read(self, reference: Reference) -> Formula:
        signal = self._signal(reference)
        if signal is None:
            return lambda: _FAILED
        if signal.port.kind is Kind.CHOICE:
            name, word = reference.name, signal.port.choices[0]
            raise ValueError(f'{name} is a word, not a number; compare it, as in {name} == "{word}"')
        low, high = -HUGE, HUGE
        return lambda: (signal.value, signal.quality) if low < signal.value < high else _FAILED

    def _compare(self, node: ast.Compare) -> Formula:
        terms = [node.left, *node.comparators]
        tests = [self._operator(op, node) for op in node.ops]
        if tests in ([operator.eq], [operator.ne]):
            for one, other in (terms, terms[::-1]):
                word = other.value if isinstance(other, ast.Constant) else None
                if isinstance(word, str) and (reference := _reference(one)):
                    return _apply(tests[0], [self._read_word(reference, word), _constant(word)])

        def chain(*values: float) -> bool:
            return all(test(values[i], values[i + 1]) for i, test in enumerate(tests))

        return _apply(tests[0] if len(tests) == 1 else chain, [self.number(term) for term in terms])

    def _read_word(self, reference: Reference, word: str) -> Formula:
        signal = self._signal(reference)
        if signal is None:
            return lambda: _FAILED
        if signal.port.kind is not Kind.CHOICE:
            raise ValueError(f"{reference.name} is not a word; compare it with a number, true or false")
        if word not in signal.port.choices:
            raise ValueError(f"{reference.name} is never {word!r}; {suggest(word, signal.port.choices)}")
        return lambda: (signal.value, signal.quality)

    def _call(self, name: str, arguments: list[ast.expr]) -> Formula:
        if name not in FUNCTION_NAMES:
            raise ValueError(f"unknown function {name}; {suggest(name, FUNCTION_NAMES)}")
        _, fewest, most = _FUNCTIONS.get(name, (None, 1, 1))
        if not fewest <= len(arguments) <= most:
            count = fewest if fewest == most else f"{fewest} or {'more' if most == _MANY else most}"
            raise ValueError(f"{name}() takes {count} argument(s), not {len(arguments)}")
        operands = [self.number(argument) for argument in arguments]
        if name in _FUNCTIONS:
            return _apply(_FUNCTIONS[name][0], operands)
        tested, quality = operands[0], _QUALITY_TESTS[name]
        return lambda: (tested()[1] is quality, GOOD)
