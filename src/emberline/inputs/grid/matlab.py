"""The struct that a MATPOWER .m file builds, worked out without running the file.

The source is split into statements. Each is an assignment of numbers, matrices and arithmetic on them,
which is evaluated here, or is known to be harmless, or is refused.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import mode
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

_SAVE_AGAIN = "Write the change into the matrix, or load the case in MATPOWER and save it with savecase."

# The fields that cannot change a power flow: costs, labels and the results of a solved case.
NO_EFFECT = {
    *("version", "name", "gencost", "dclinecost", "areas", "area_name", "zone_name", "gentype", "dcpol"),
    *("order", "et", "success", "iterations", "f", "om", "x", "mu", "var", "lin", "nle", "nli", "raw"),
}
# The names that each of MATPOWER's idx functions returns, in order, with their values.
_INDICES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        (1, 2, 3, 4, *range(1, 18)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        (*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", (1, 2, 1, 2, 3, 4, 5)),
}
_NEEDED = {"baseMVA", "bus", "gen", "branch", "dcline"}
_HARMLESS = re.compile(r"clc|(?:disp|fprintf|warning) ?\(.*|mpc ?= ?toggle_dcline\(mpc, ?'on'\)")
# In `if (k ~= 0)` and `for (k = 1:3)`, the keyword must not be taken for a matrix with subscripts.
_ASSIGNMENT = re.compile(
    r"(?s)(?!(?:if|for|parfor|while|switch)\b)((?:mpc\.)?\w+)\s*([({.][^=]*)?=(?!=)\s*(.*)"
)
_COLUMN_NAMES = re.compile(r"(?m)^[ \t]*%column_names%(.*)\n(?:[ \t]*(?:%.*)?\n)*+[ \t]*\w+\.(\w+)")

# A quote straight after a value is a transpose, not the start of a string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_MARKS = re.compile(rf"(?P<string>{_STRING})|(?P<comment>[%#].*)|(?P<continued>\.\.\..*\n?)|[\[\](){{}};,\n]")
_CELL_ITEMS = re.compile(rf"{_STRING}|[;\n]|[-+.\w]+")

_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.[*/^]|\S)"
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")}
_FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MOST_ENTRIES = 10**7


@dataclass
class Struct:
    """A MATPOWER case's fields. `others` are those that hold neither a matrix nor cells."""

    matrices: dict[str, Floats] = field(default_factory=dict)
    cells: dict[str, list[list[str]]] = field(default_factory=dict)
    column_names: dict[str, list[str]] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)


def read_script(source: str, where: str) -> Struct:
    script, name = _Script(where), "mpc"
    for line, code in _statements(source, where):
        if re.match(r"function\b", code) and not script.has_case_data:
            output = re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=", code)
            name = output[1] if output else name
        elif re.fullmatch(r"end|endfunction|return|function\b.*", code):
            break
        elif not script.interpret(re.sub(rf"\b{name}\b(?=\.|\s*=)", "mpc", code) if name != "mpc" else code):
            raise InputError(
                f"{where}, line {line}: {quoted(' '.join(code[:200].split()))} is not plain case data, "
                f"and Emberline runs no code. {_SAVE_AGAIN}"
            )
    struct = script.struct
    struct.matrices = {key[4:]: value for key, value in script.values.items() if key.startswith("mpc.")}
    struct.column_names = {table: names.split() for names, table in _COLUMN_NAMES.findall(source)}
    return struct


class _Script:
    """`values` holds the variables, and the struct's matrices under names such as `mpc.bus`."""

    def __init__(self, where: str) -> None:
        self.where, self.struct = where, Struct()
        self.values: dict[str, Floats] = {}

    @property
    def has_case_data(self) -> bool:
        return any(f"mpc.{name}" in self.values for name in _NEEDED)

    def interpret(self, code: str) -> bool:
        """Apply a statement. Return False if it could change the case in a way that is not understood."""
        if re.fullmatch(r"define_constants(\(\))?", code):
            for names, numbers in _INDICES.values():
                self._define(names.split(), numbers)
        elif outputs := re.fullmatch(r"\[(?!.*\bmpc\b)([\w\s,~]+)\]\s*=\s*(idx_\w+)(?:\(\))?", code):
            self._define(re.findall(r"\w+|~", outputs[1]), _INDICES.get(outputs[2], ("", ()))[1])
        elif re.fullmatch(r"mpc\s*=\s*(struct(\(\))?|\[\])", code):
            return not self.has_case_data
        elif not _HARMLESS.fullmatch(code):
            assignment = _ASSIGNMENT.fullmatch(code)
            return assignment is not None and assignment[1] != "mpc" and self._assign(*assignment.groups(""))
        return True

    def _define(self, names: list[str], numbers: tuple[int, ...]) -> None:
        for name, number in zip(names, numbers, strict=False):
            self.values[name] = np.array([[float(number)]])

    def _assign(self, target: str, part: str, code: str) -> bool:
        name = target.removeprefix("mpc.") if target.startswith("mpc.") else ""
        if name in NO_EFFECT:
            return True
        if name and name not in _NEEDED and not part and code.startswith("{"):
            self.struct.cells[name] = _cell_rows(code)
            return True
        try:
            if part:
                value = _assigned(target + part, _evaluate(code, self.values), self.values)
            elif name and re.fullmatch(r"\[(?!\s*mpc)[^\[\]]*\]", code):
                value = self._matrix(target, code)
            else:
                value = _evaluate(code, self.values)
        except (_NotArithmeticError, InputError) as error:
            if name in _NEEDED:
                if isinstance(error, InputError):
                    raise
                return False
            # Its value is now unknown, so any later use of it is refused.
            self.values.pop(target, None)
            self.struct.cells.pop(name, None)
            if name and (part or code[:1] not in "'\""):
                self.struct.others.append(name)
        else:
            self.values[target] = value
        return True

    def _matrix(self, target: str, literal: str) -> Floats:
        lines = [line for line in re.split(r"[;\n]", literal[1:-1]) if line.replace(",", "").strip()]
        rows = [self._row(line, f"{self.where}: {target}, row {k}") for k, line in enumerate(lines, 1)]
        width = mode(map(len, rows)) if rows else 0
        if ragged := [k for k, row in enumerate(rows, 1) if len(row) != width]:
            raise InputError(
                f"{self.where}: {target}, row {listing(ragged)}: "
                f"not {width} entries like the other rows. Correct it."
            )
        return np.array(rows, dtype=float).reshape(len(rows), width)

    def _row(self, line: str, where: str) -> list[float]:
        words = line.replace(",", " ").split()
        try:
            return list(map(float, words))
        except ValueError:
            if self._is_arithmetic(f"[{line}]"):
                return list(_evaluate(f"[{line}]", self.values).ravel())
        word = next((word for word in words if not self._is_arithmetic(word)), line)
        raise InputError(f"{where}: {quoted(word)} is not a number. Write out its value.")

    def _is_arithmetic(self, code: str) -> bool:
        try:
            return len(_evaluate(code, self.values)) == 1
        except _NotArithmeticError:
            return False


def _statements(source: str, where: str) -> Iterator[tuple[int, str]]:
    """The line on which each statement starts, and its code without comments or continuations."""
    text = _without_block_comments(source) + "\n"
    pieces: list[str] = []
    depth = position = 0
    line = first_line = 1
    for mark in _MARKS.finditer(text):
        pieces.append(text[position : mark.start()])
        position, token = mark.end(), mark[0]
        line += token.endswith("\n")
        if mark.lastgroup in {"comment", "continued"}:
            pieces.append(" ")
        elif depth == 0 and token in ";,\n":
            if code := "".join(pieces).strip():
                yield first_line, code
            pieces, first_line = [], line
        else:
            depth += (token in "[({") - (token in "])}")
            pieces.append(token)
        if depth < 0:
            raise InputError(f"{where}, line {line}: {token} closes nothing. Restore the opening bracket.")
    if depth:
        raise InputError(
            f"{where}, line {first_line}: a bracket opens here and never closes. "
            "Close it, or copy the file again if it was cut short."
        )


def _without_block_comments(source: str) -> str:
    if "%{" not in source:
        return source
    lines, depth = [], 0
    for line in source.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def _cell_rows(literal: str) -> list[list[str]]:
    """The strings and numbers of `{...}`, row by row."""
    rows: list[list[str]] = [[]]
    for item in _CELL_ITEMS.findall(literal):
        if item in ";\n":
            rows.append([])
        else:
            rows[-1].append(item[1:-1].replace(item[0] * 2, item[0]).strip() if item[0] in "'\"" else item)
    return [row for row in rows if row]


class _NotArithmeticError(ValueError):
    """The code is more than arithmetic on what is known, or MATLAB would refuse it too."""


@contextmanager
def _parsing(code: str, names: Mapping[str, Floats]) -> Iterator[_Parser]:
    """A parser that must reach the end of the code. Any failure means that the code is not arithmetic."""
    parser = _Parser(code, names)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            yield parser
        parser.expect("")
    except (ValueError, LookupError, ArithmeticError, RecursionError) as error:
        raise _NotArithmeticError(str(error)) from error


def _evaluate(code: str, names: Mapping[str, Floats]) -> Floats:
    """The value of an expression of numbers, matrices and known names. As in MATLAB, it is a matrix."""
    with _parsing(code, names) as parser:
        return parser.expression()


def _assigned(target: str, value: Floats, names: Mapping[str, Floats]) -> Floats:
    """A copy of the matrix in a target such as `mpc.bus(:, 3)`, with those entries set."""
    with _parsing(target, names) as parser:
        matrix = names[parser.take()].copy()
        entries = parser.subscripts(matrix)
        shape = matrix[entries].shape
        is_vector = 1 in shape and 1 in value.shape and value.size > 1
        if value.size != 1 and value.shape != shape and not is_vector:
            raise _NotArithmeticError(target)
        matrix[entries] = value.reshape(shape) if is_vector else value
        return matrix


class _Parser:
    """Each method reads one level of MATLAB's order of operations.

    `in_brackets` is true straight inside square brackets, where a blank can separate two entries.
    """

    def __init__(self, code: str, names: Mapping[str, Floats]) -> None:
        self.tokens: list[tuple[str, str]] = [*_TOKEN.findall(code.replace("\n", ";").strip()), ("", "")]
        self.names, self.position = names, 0
        self.ends: list[int] = []

    @property
    def next(self) -> str:
        return self.tokens[self.position][1]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1][1]

    def expect(self, token: str) -> None:
        if self.take() != token:
            raise _NotArithmeticError(token)

    def expression(self, in_brackets: bool = False) -> Floats:
        parts = [self.sum(in_brackets)]
        while self.next == ":" and len(parts) < 3:
            self.take()
            parts.append(self.sum(in_brackets))
        if len(parts) == 1:
            return parts[0]
        first, step, last = parts[0].item(), parts[1].item() if len(parts) == 3 else 1, parts[-1].item()
        count = int(np.floor((last - first) / step + 1e-10)) + 1
        _check_size(count)
        return np.array([first + step * np.arange(count)], dtype=float)

    def sum(self, in_brackets: bool) -> Floats:
        value = self.product(in_brackets)
        while self.next in {"+", "-"}:
            if in_brackets and self.tokens[self.position][0] and not self.tokens[self.position + 1][0]:
                break  # [1 -2] has two entries, and [1 - 2] has one
            value = _apply(value, self.take(), self.product(in_brackets))
        return value

    def product(self, in_brackets: bool) -> Floats:
        value = self.signed(self.power, in_brackets)
        while self.next in {"*", "/", ".*", "./"}:
            value = _apply(value, self.take(), self.signed(self.power, in_brackets))
        return value

    def signed(self, read: Callable[[bool], Floats], in_brackets: bool) -> Floats:
        if self.next in {"+", "-"}:
            return (-1.0 if self.take() == "-" else 1.0) * self.signed(read, in_brackets)
        return read(in_brackets)

    def power(self, in_brackets: bool) -> Floats:
        value = self.operand(in_brackets)
        while self.next in {"^", ".^", "'"}:
            operator = self.take()
            if operator == "'":
                value = value.T
            else:
                value = _apply(value, operator, self.signed(self.operand, in_brackets))
        return value

    def operand(self, in_brackets: bool) -> Floats:
        token = self.take()
        if token == "[":
            return self.matrix()
        if token == "(":
            value = self.expression()
            self.expect(")")
            return value
        if token in self.names:
            value = self.names[token]
            is_indexed = self.next == "(" and not (in_brackets and self.tokens[self.position][0])
            return value[self.subscripts(value)] if is_indexed else value
        if token in _FUNCTIONS and self.next == "(":
            return np.asarray(_FUNCTIONS[token](self.operand(in_brackets)))
        if token[0].isalpha():
            return np.array([[self.ends[-1] if token == "end" else _CONSTANTS[token]]], dtype=float)
        return np.array([[float(token.lower().replace("d", "e"))]])

    def matrix(self) -> Floats:
        rows: list[list[Floats]] = [[]]
        size = 0
        while self.next != "]":
            if self.next not in {",", ";"}:
                rows[-1].append(self.expression(in_brackets=True))
                size += rows[-1][-1].size
                _check_size(size)
                if self.next not in {",", ";", "]"} and not self.tokens[self.position][0]:
                    raise _NotArithmeticError(self.next)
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
                    raise _NotArithmeticError("subscript")
                chosen.append(numbers.astype(int) - 1)
            self.ends.pop()
        self.expect(")")
        _check_size(len(chosen[0]) * len(chosen[1]))
        return np.ix_(*chosen)


def _apply(left: Floats, operator: str, right: Floats) -> Floats:
    """Entry by entry. Without a dot, `*`, `/` and `^` on matrices would be linear algebra."""
    sizes = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
    if sizes.get(operator, 1) != 1:
        raise _NotArithmeticError(operator)
    _check_size(int(np.prod(np.broadcast_shapes(left.shape, right.shape))))
    return np.asarray(_OPERATORS[operator[-1]](left, right))


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise _NotArithmeticError("too large")
