"""The struct that a MATPOWER .m file builds. Each statement is followed, known to be harmless, or refused."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from statistics import mode

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid.matpower.arithmetic import NotArithmeticError, assigned, evaluate
from emberline.inputs.grid.matpower.matlab import cell_rows, statements
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

SAVE_AGAIN = "Write the change into the matrix, or load the case in MATPOWER and save it with savecase."

# Costs, labels and the results of a solved case.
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
# In `if (k ~= 0)` and `for (k = 1:3)`, the keyword is no matrix that is being assigned to.
_ASSIGNMENT = re.compile(
    r"(?s)(?!(?:if|for|parfor|while|switch)\b)((?:mpc\.)?\w+)\s*([({.][^=]*)?=(?!=)\s*(.*)"
)
_COLUMN_NAMES = re.compile(r"(?m)^[ \t]*%column_names%(.*)\n(?:[ \t]*(?:%.*)?\n)*+[ \t]*\w+\.(\w+)")


@dataclass
class Struct:
    """A MATPOWER case's fields. `others` are those that hold neither a matrix nor cells."""

    matrices: dict[str, Floats] = field(default_factory=dict)
    cells: dict[str, list[list[str]]] = field(default_factory=dict)
    column_names: dict[str, list[str]] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)


def read_script(source: str, where: str) -> Struct:
    script, name = _Script(where), "mpc"
    for line, code in statements(source, where):
        if re.match(r"function\b", code) and not script.has_begun:
            output = re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=", code)
            name = output[1] if output else name
        elif re.fullmatch(r"end|endfunction|return|function\b.*", code):
            break
        elif not script.follow(re.sub(rf"\b{name}\b(?=\.|\s*=)", "mpc", code) if name != "mpc" else code):
            raise InputError(
                f"{where}, line {line}: {quoted(' '.join(code[:200].split()))} is not plain case data, "
                f"and Emberline runs no code. {SAVE_AGAIN}"
            )
    return Struct(
        matrices={key[4:]: value for key, value in script.values.items() if key.startswith("mpc.")},
        cells=script.cells,
        column_names={table: names.split() for names, table in _COLUMN_NAMES.findall(source)},
        others=script.others,
    )


class _Script:
    """`values` holds the variables, and the struct's matrices under names such as `mpc.bus`."""

    def __init__(self, where: str) -> None:
        self.where = where
        self.values: dict[str, Floats] = {}
        self.cells: dict[str, list[list[str]]] = {}
        self.others: list[str] = []

    @property
    def has_begun(self) -> bool:
        return any(f"mpc.{name}" in self.values for name in _NEEDED)

    def follow(self, code: str) -> bool:
        """False if the statement could change the case in a way that is not followed."""
        if re.fullmatch(r"define_constants(\(\))?", code):
            for names, numbers in _INDICES.values():
                self._define(names.split(), numbers)
        elif outputs := re.fullmatch(r"\[(?!.*\bmpc\b)([\w\s,~]+)\]\s*=\s*(idx_\w+)(?:\(\))?", code):
            self._define(re.findall(r"\w+|~", outputs[1]), _INDICES.get(outputs[2], ("", ()))[1])
        elif re.fullmatch(r"mpc\s*=\s*(struct(\(\))?|\[\])", code):
            return not self.has_begun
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
            self.cells[name] = cell_rows(code)
            return True
        try:
            if part:
                value = assigned(target + part, evaluate(code, self.values), self.values)
            elif name and re.fullmatch(r"\[(?!\s*mpc)[^\[\]]*\]", code):
                value = self._matrix(target, code)
            else:
                value = evaluate(code, self.values)
        except (NotArithmeticError, InputError) as error:
            if name in _NEEDED:
                if isinstance(error, InputError):
                    raise
                return False
            # Its value is now unknown, so any later use of it is refused.
            self.values.pop(target, None)
            self.cells.pop(name, None)
            if name and (part or code[:1] not in "'\""):
                self.others.append(name)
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
                return list(evaluate(f"[{line}]", self.values).ravel())
        word = next((word for word in words if not self._is_arithmetic(word)), line)
        raise InputError(f"{where}: {quoted(word)} is not a number. Write out its value.")

    def _is_arithmetic(self, code: str) -> bool:
        try:
            return len(evaluate(code, self.values)) == 1
        except NotArithmeticError:
            return False
