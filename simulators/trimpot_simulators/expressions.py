"""Arithmetic over named values, such as "4m * 1u / sqrt(w * l)". Parsed, and never run as code."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trimpot_notation.numbers import parse_number
from trimpot_notation.tables import suggest

MAX_LENGTH = 500
_MAX_DEPTH = 50
_TOKEN = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?[^\W\d_]*)|([A-Za-z_][\w.]*)|(\*\*|[-+*/^(),\s])|(.)")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt, "abs": abs, "exp": math.exp, "ln": math.log, "log10": math.log10, "pow": math.pow,
    "min": min, "max": max, "floor": math.floor, "ceil": math.ceil, "int": math.trunc,
}  # fmt: skip

Lookup = Callable[[str], float]
Computation = Callable[[Callable[[str], Any]], Any]  # from a lookup of names to the result
Functions = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Expression:
    text: str
    _compute: Callable[[Lookup], float]

    @property
    def names(self) -> list[str]:
        """In lower case, without those of functions."""
        words = [word.lower() for word in map("".join, _TOKEN.findall(self.text)) if word.strip()]
        pairs = zip(words, [*words[1:], ""], strict=True)
        return [word for word, after in pairs if word.partition(".")[0].isidentifier() and after != "("]

    def evaluate(self, lookup: Lookup) -> float:
        """`lookup` gets names in lower case. Raises ValueError unless the result is finite."""
        try:
            value = float(self._compute(lookup))
        except (ArithmeticError, TypeError) as error:
            raise ValueError(f"{self.text!r} has no value: {error}") from None
        if not math.isfinite(value):
            raise ValueError(f"{self.text!r} is not finite")
        return value


@functools.lru_cache(maxsize=4096)
def parse_expression(text: str, read_number: Callable[[str], float] = parse_number) -> Expression:
    """Raises ValueError."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    pieces = []
    for number, name, sign, other in _TOKEN.findall(text):
        if other:
            raise ValueError(f"{text!r} has {other!r}; use numbers, names, + - * / ^ and functions")
        # The underscore keeps a name such as `lambda` from being a keyword, and a raised dot is a letter.
        word = f"_{name.lower().replace('.', '·')}" if name else sign.strip().replace("^", "**")
        pieces.append(repr(read_number(number)) if number else word)
    if computation := compile_words(pieces, FUNCTIONS):
        return Expression(text, computation)
    raise ValueError(f'{text!r} is not an expression; write it like "4m * 1u / sqrt(w * l)"')


def compile_words(words: Sequence[str], functions: Functions) -> Computation | None:
    """Of floats, signs and names that start with an added underscore. None if they make no expression."""
    try:
        return _compile(ast.parse(" ".join(words).strip(), mode="eval").body, functions, 0)
    except (SyntaxError, RecursionError, MemoryError):
        return None


def _compile(node: ast.expr, functions: Functions, depth: int) -> Computation:
    if depth > _MAX_DEPTH:
        raise ValueError(f"the expression is nested deeper than the limit of {_MAX_DEPTH}")
    match node:
        case ast.Constant(value=float(number)):
            return lambda lookup: number
        case ast.Name(id=name):
            return lambda lookup: lookup(name[1:].replace("·", "."))
        case ast.BinOp(left, ast.Pow(), right):
            function, operands = functions["pow"], [left, right]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand):
            function, operands = _OPERATORS[type(op)], [operand]
        case ast.Call(ast.Name(id=name), operands, []):
            if name[1:] not in functions:
                raise ValueError(f"unknown function {name[1:]!r}; {suggest(name[1:], functions)}")
            function = functions[name[1:]]
        case _:
            raise SyntaxError
    parts = [_compile(operand, functions, depth + 1) for operand in operands]
    return lambda lookup: function(*[part(lookup) for part in parts])
