"""Plant expressions, such as `0.6*exp(-4*s)/(s+0.2*exp(-0.8*s))`: parsed, never evaluated as Python."""

import ast
import math
import warnings
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from hil.errors import InputError
from hil.model.plant import Plant
from hil.model.quasi import Quasi

MAX_LENGTH = 1000
MAX_DEPTH = 60
MAX_ORDER = 24
MAX_DELAYS = 12
SMALLEST, LARGEST = 1e-9, 1e9  # of delays and time constants, in seconds

Ratio = tuple[Quasi, Quasi]
_ONE = Quasi.polynomial([1.0])
_MINUS = Quasi.polynomial([-1.0])


def parse_plant(text: str, values: Mapping[str, float] | None = None) -> Plant:
    """`values` gives numbers to names other than `s`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the plant expression has {len(text)} characters; the limit is {MAX_LENGTH}")
    with np.errstate(all="ignore"):
        return _Reader(text, values or {}).plant()


class _Reader:
    def __init__(self, text: str, values: Mapping[str, float]) -> None:
        self._text, self._values = text, values
        # For each character that Python's parser sees, its place in the user's text.
        indent = len(text) - len(text.lstrip())
        self._places = [k for k, c in enumerate(text) for _ in range(1 + (c == "^")) if k >= indent]
        self._source = "".join(" " if c.isspace() else c for c in text.lstrip()).replace("^", "**")

    def plant(self) -> Plant:
        tree = self._tree()
        above, below = self._ratio(tree, 0)
        if not above.terms:
            self._refuse("the plant is zero", 0)
        lead, common = below.terms[0][0], min(above.powers_of_s, below.powers_of_s)
        above, below = (part.delayed(-lead).divided_by_s(common) for part in (above, below))
        if above.terms[0][0] < 0:
            self._refuse(
                "it is not causal: a delay is written exp(-L*s) with L >= 0", self._find(tree, "exp")
            )
        if len(below.terms[0][1]) - 1 < below.degree:
            self._refuse("it is not causal: the highest power of s below is delayed", self._find(tree, "exp"))
        if above.degree > below.degree:
            orders = f"order {above.degree} above and {below.degree} below"
            self._refuse(f"it is improper, with {orders}", self._find(tree, "s"))
        plant = Plant(above, below)
        try:
            corners = plant.corner_frequencies
        except np.linalg.LinAlgError:
            corners = np.array([np.inf])
        if corners.min() < 1 / LARGEST or corners.max() > 1 / SMALLEST:
            self._refuse(f"delays and time constants must lie between {SMALLEST:g} and {LARGEST:g} s", 0)
        return plant

    def _tree(self) -> ast.expr:
        for column, character in enumerate(self._source):
            if not (character.isascii() and (character.isalnum() or character in "_.+-*/() ")):
                self._refuse(f"{character!r} cannot be used", column)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(self._source, mode="eval").body
        except SyntaxError as error:
            column = error.offset - 1 if error.offset else len(self._source)
            self._refuse(f"{error.msg.split('.')[0]} (write every product with *)", column)
        except (RecursionError, MemoryError):
            self._refuse(f"it nests deeper than {MAX_DEPTH}", 0)

    @staticmethod
    def _find(tree: ast.expr, name: str) -> int:
        columns = (n.col_offset for n in ast.walk(tree) if isinstance(n, ast.Name) and n.id == name)
        return min(columns, default=0)

    def _refuse(self, cause: str, column: int) -> NoReturn:
        place = self._places[column] if column < len(self._places) else len(self._text)
        near = self._text[place : place + 20]
        where = f"at character {place + 1}, {near!r}" if near else "at its end"
        raise InputError(f"plant expression, {where}: {cause}") from None

    def _ratio(self, node: ast.expr, depth: int) -> Ratio:
        if depth > MAX_DEPTH:
            self._refuse(f"it nests deeper than {MAX_DEPTH}", node.col_offset)
        try:
            return self._within_limits(self._evaluate(node, depth + 1), node)
        except (OverflowError, ZeroDivisionError):
            self._refuse("a number is too large", node.col_offset)

    def _within_limits(self, ratio: Ratio, node: ast.expr) -> Ratio:
        if not ratio[1].terms:
            self._refuse("it divides by zero", node.col_offset)
        for part in ratio:
            if part.degree > MAX_ORDER:
                self._refuse(f"the order exceeds {MAX_ORDER}", node.col_offset)
            if len(part.terms) > MAX_DELAYS:
                self._refuse(f"it has more than {MAX_DELAYS} different delays", node.col_offset)
            if not all(c == 0 or 1e-100 < abs(c) < 1e100 for d, cs in part.terms for c in (d, *cs)):
                self._refuse("a number is too large or too small", node.col_offset)
        return ratio

    def _evaluate(self, node: ast.expr, depth: int) -> Ratio:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return Quasi.polynomial([float(number)]), _ONE
            case ast.Name(id="s"):
                return Quasi.polynomial([1.0, 0.0]), _ONE
            case ast.Name(id=name):
                if name not in self._values:
                    self._refuse(f"the name {name!r} has no value", node.col_offset)
                return Quasi.polynomial([self._values[name]]), _ONE
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                above, below = self._ratio(operand, depth)
                return (above * _MINUS if isinstance(sign, ast.USub) else above), below
            case ast.Call(func=ast.Name(id="exp"), args=[argument], keywords=[]):
                slope, offset = self._line(argument, depth, "exp takes only -L*s")
                return Quasi.polynomial([math.exp(offset)], -slope), _ONE
            case ast.BinOp(op=ast.Pow()):
                return self._power(node, depth)
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as operator):
                return _combine(operator, self._ratio(node.left, depth), self._ratio(node.right, depth))
        return self._refuse("only numbers, s, + - * / ^ and exp(-L*s) can be used", node.col_offset)

    def _line(self, node: ast.expr, depth: int, complaint: str) -> tuple[float, float]:
        """The slope and offset of a part that must be linear in s."""
        line = _as_line(self._ratio(node, depth))
        if line is None:
            self._refuse(complaint, node.col_offset)
        return line

    def _power(self, node: ast.BinOp, depth: int) -> Ratio:
        complaint = f"a power of s must be a whole number, at most {MAX_ORDER}"
        base = self._ratio(node.left, depth)
        slope, exponent = self._line(node.right, depth, complaint)
        number = _as_line(base)
        if not slope and number and not number[0] and number[1] > 0:
            return Quasi.polynomial([math.pow(number[1], exponent)]), _ONE
        if slope or not exponent.is_integer() or abs(exponent) > MAX_ORDER:
            self._refuse(complaint, node.right.col_offset)
        result = _ONE, _ONE
        for _ in range(int(abs(exponent))):
            result = _combine(ast.Mult() if exponent > 0 else ast.Div(), result, base)
            self._within_limits(result, node)
        return result


def _as_line(ratio: Ratio) -> tuple[float, float] | None:
    above, below = ratio
    if above.degree > 1 or below.degree > 0 or any(delay for part in ratio for delay, _ in part.terms):
        return None
    slope, offset = (0.0, 0.0, *(above.terms[0][1] if above.terms else ()))[-2:]
    return slope / below.terms[0][1][0], offset / below.terms[0][1][0]


def _combine(operator: ast.operator, left: Ratio, right: Ratio) -> Ratio:
    (a, b), (c, d) = left, right
    if isinstance(operator, ast.Mult):
        return a * c, b * d
    if isinstance(operator, ast.Div):
        return a * d, b * c
    if isinstance(operator, ast.Sub):
        c = c * _MINUS
    return (a + c, b) if b == d else (a * d + c * b, b * d)
