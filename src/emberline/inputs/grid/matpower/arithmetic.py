"""The value of a MATLAB expression of numbers, matrices and known names. No other code is followed."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emberline.study import Floats

_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.[*/^]|\S)"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Floats], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MOST_ENTRIES = 10**7


class NotArithmeticError(ValueError):
    """The code is more than arithmetic on what is known, or MATLAB would refuse it too."""


def evaluate(code: str, names: Mapping[str, Floats]) -> Floats:
    """Always a matrix, as in MATLAB."""
    parser = _Parser(code, names)
    return parser.whole(parser.expression)


def assigned(target: str, value: Floats, names: Mapping[str, Floats]) -> Floats:
    """A copy of the matrix in a target such as `mpc.bus(:, 3)`, with those entries set."""
    parser = _Parser(target, names)

    def change() -> Floats:
        matrix = names[parser.take()].copy()
        entries = parser.subscripts(matrix)
        shape = matrix[entries].shape
        is_vector = 1 in shape and 1 in value.shape and value.size > 1
        if value.size != 1 and value.shape != shape and not is_vector:
            raise NotArithmeticError(target)
        matrix[entries] = value.reshape(shape) if is_vector else value
        return matrix

    return parser.whole(change)


class _Parser:
    """Each method reads one level of MATLAB's order of operations.

    `listed` is true straight inside square brackets, where a blank can separate two entries.
    """

    def __init__(self, code: str, names: Mapping[str, Floats]) -> None:
        self.tokens: list[tuple[str, str]] = [*_TOKEN.findall(code.replace("\n", ";").strip()), ("", "")]
        self.names, self.position = names, 0
        self.ends: list[int] = []

    def whole(self, read: Callable[[], Floats]) -> Floats:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                value = read()
            self.expect("")
        except (ValueError, LookupError, ArithmeticError, RecursionError) as error:
            raise NotArithmeticError(str(error)) from error
        return value

    @property
    def next(self) -> str:
        return self.tokens[self.position][1]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1][1]

    def expect(self, token: str) -> None:
        if self.take() != token:
            raise NotArithmeticError(token)

    def expression(self, listed: bool = False) -> Floats:
        parts = [self.sum(listed)]
        while self.next == ":" and len(parts) < 3:
            self.take()
            parts.append(self.sum(listed))
        if len(parts) == 1:
            return parts[0]
        first, step, last = parts[0].item(), parts[1].item() if len(parts) == 3 else 1, parts[-1].item()
        count = int(np.floor((last - first) / step + 1e-10)) + 1
        _check_size(count)
        return np.array([first + step * np.arange(count)], dtype=float)

    def sum(self, listed: bool) -> Floats:
        value = self.product(listed)
        while self.next in {"+", "-"}:
            if listed and self.tokens[self.position][0] and not self.tokens[self.position + 1][0]:
                break  # [1 -2] has two entries, and [1 - 2] has one
            value = _apply(value, self.take(), self.product(listed))
        return value

    def product(self, listed: bool) -> Floats:
        value = self.signed(self.power, listed)
        while self.next in {"*", "/", ".*", "./"}:
            value = _apply(value, self.take(), self.signed(self.power, listed))
        return value

    def signed(self, read: Callable[[bool], Floats], listed: bool) -> Floats:
        if self.next in {"+", "-"}:
            return (-1.0 if self.take() == "-" else 1.0) * self.signed(read, listed)
        return read(listed)

    def power(self, listed: bool) -> Floats:
        value = self.operand(listed)
        while self.next in {"^", ".^", "'"}:
            operator = self.take()
            value = value.T if operator == "'" else _apply(value, operator, self.signed(self.operand, listed))
        return value

    def operand(self, listed: bool) -> Floats:
        token = self.take()
        if token == "[":
            return self.matrix()
        if token == "(":
            value = self.expression()
            self.expect(")")
            return value
        if token in self.names:
            value = self.names[token]
            is_indexed = self.next == "(" and not (listed and self.tokens[self.position][0])
            return value[self.subscripts(value)] if is_indexed else value
        if token in _FUNCTIONS and self.next == "(":
            return np.asarray(_FUNCTIONS[token](self.operand(listed)))
        if token[0].isalpha():
            return np.array([[self.ends[-1] if token == "end" else _CONSTANTS[token]]], dtype=float)
        return np.array([[float(token.lower().replace("d", "e"))]])

    def matrix(self) -> Floats:
        rows: list[list[Floats]] = [[]]
        size = 0
        while self.next != "]":
            if self.next not in {",", ";"}:
                rows[-1].append(self.expression(listed=True))
                size += rows[-1][-1].size
                _check_size(size)
                if self.next not in {",", ";", "]"} and not self.tokens[self.position][0]:
                    raise NotArithmeticError(self.next)
            elif self.take() == ";":
                rows.append([])
        self.take()
        return np.vstack([np.hstack(row) for row in rows if row]) if any(rows) else np.zeros((0, 0))

    def subscripts(self, matrix: Floats) -> tuple[Any, ...]:
        chosen = []
        for before, length in zip("(,", matrix.shape, strict=True):
            self.expect(before)
            self.ends.append(length)
            if self.next == ":":
                self.take()
                chosen.append(np.arange(length))
            else:
                numbers = self.expression().ravel()
                if not ((numbers >= 1) & (numbers <= length) & (numbers == numbers.round())).all():
                    raise NotArithmeticError("subscript")
                chosen.append(numbers.astype(int) - 1)
            self.ends.pop()
        self.expect(")")
        _check_size(len(chosen[0]) * len(chosen[1]))
        return np.ix_(*chosen)


def _apply(left: Floats, operator: str, right: Floats) -> Floats:
    """Entry by entry. Without a dot, `*`, `/` and `^` on matrices would be linear algebra."""
    sizes = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
    if sizes.get(operator, 1) != 1:
        raise NotArithmeticError(operator)
    _check_size(int(np.prod(np.broadcast_shapes(left.shape, right.shape))))
    return np.asarray(_OPERATORS[operator[-1]](left, right))


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise NotArithmeticError("too large")
