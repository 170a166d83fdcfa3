"""One element of a pandapower network, and its electrical model as pandapower's power flow has it."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from emberline.errors import InputError
from emberline.inputs.grid.case import BASE_MVA, Row, as_number

SIDES = ("hv", "mv", "lv")
_SWITCH_R_OVER_X = 2  # as in pandapower's power flow


@dataclass(frozen=True)
class Element:
    """One row, without its empty cells."""

    where: str
    kind: str
    index: Any
    cells: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.text("name") or f"{self.kind}[{self.index}]"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", default=True)

    def text(self, key: str) -> str:
        value = self.cells.get(key, "")
        return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

    def flag(self, key: str, *, default: bool = False) -> bool:
        return bool(self.number(key, default))

    def number(self, key: str, default: float | None = None) -> float:
        value = self.cells.get(key, default)
        if value is None:
            raise self.error(f"{key} is missing. Fill it in")
        return as_number(value, f"{self.where}: {self.kind} {self.index}: {key}")

    def positive(self, key: str, default: float | None = None) -> float:
        if not (value := self.number(key, default)) > 0:
            raise self.error(f"{key} is {value:g}. Give a value above 0")
        return value

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {self.kind} {self.index}: {problem}.")


Tables = dict[str, list[Element]]


def mw_of(element: Element) -> float:
    if element.kind in {"ward", "xward"}:
        return element.number("ps_mw") + element.number("pz_mw", 0)
    if element.kind == "motor":
        share = element.number("loading_percent", 100) / element.positive("efficiency_percent", 100)
        mw = element.number("pn_mech_mw") * share
    elif element.kind.startswith("asymmetric"):
        mw = sum(element.number(f"p_{phase}_mw", 0) for phase in "abc")
    else:
        mw = element.number("p_mw", None if element.in_service and element.kind != "ext_grid" else 0)
    return mw * element.number("scaling", 1)


def mvar_of(element: Element) -> float:
    if element.kind in {"ward", "xward"}:
        return element.number("qs_mvar", 0) + element.number("qz_mvar", 0)
    if element.kind == "motor":
        return mw_of(element) * math.tan(math.acos(min(element.positive("cos_phi", 1), 1)))
    keys = [f"q_{phase}_mvar" for phase in "abc"] if element.kind.startswith("asymmetric") else ["q_mvar"]
    return sum(element.number(key, 0) for key in keys) * element.number("scaling", 1)


def line_branch(line: Element, kv: float) -> Row:
    km, parallel = line.number("length_km"), line.positive("parallel", 1)
    series = {part: line.number(f"{part}_ohm_per_km") * km / parallel * BASE_MVA / kv**2 for part in "rx"}
    ka = line.number("max_i_ka", 0) * line.positive("df", 1) * parallel * _loading(line)
    return series | {"rate_a": math.sqrt(3) * kv * ka, "km": km}


def line_charging(line: Element, kv: float, hertz: float) -> Row:
    per_km = complex(line.number("g_us_per_km", 0), 2e-3 * math.pi * hertz * line.number("c_nf_per_km", 0))
    siemens = 1e-6 * per_km * line.number("length_km") * line.number("parallel", 1)
    half = siemens * kv**2 / BASE_MVA / 2
    return {"g_fr": half.real, "g_to": half.real, "b_fr": half.imag, "b_to": half.imag}


def coupler_branch(switch: Element, kv: float) -> Row:
    x = switch.number("z_ohm", 0) * BASE_MVA / kv**2 / math.hypot(1, _SWITCH_R_OVER_X)
    rating = math.sqrt(3) * kv * switch.number("in_ka", 0)
    closed = switch.flag("closed", default=True)
    return {"r": x * _SWITCH_R_OVER_X, "x": x, "rate_a": rating, "in_service": closed}


def two_windings(trafo: Element, hv_kv: float, lv_kv: float, tables: Tables) -> Row:
    """`hv_kv` and `lv_kv` are the voltages of its buses."""
    trafo = _at_tap_position(trafo, tables)
    taps = dict.fromkeys(SIDES, complex(1))
    for changer in ("tap", "tap2"):
        if (side := trafo.text(f"{changer}_side")) in taps:
            taps[side] *= _tap(trafo, changer)
    size, parallel = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    rated = trafo.positive("vn_hv_kv") / hv_kv, trafo.positive("vn_lv_kv") / lv_kv
    series, shunt = _short_circuit(trafo, "") / size / parallel, _magnetising(trafo, size) * parallel
    shift = trafo.number("shift_degree", 0)
    branch = _pi_section(trafo, series, shunt, rated, (taps["hv"], taps["lv"]), shift)
    return branch | {"rate_a": size * parallel * trafo.positive("df", 1) * _loading(trafo)}


def three_windings(trafo: Element, kv: list[float], tables: Tables) -> list[Row]:
    """Three branches: from the high-voltage bus to a star point at its voltage, and on to the others."""
    trafo = _at_tap_position(trafo, tables)
    sizes = [trafo.positive(f"sn_{side}_mva") for side in SIDES]
    # Measured between hv and mv, mv and lv, and lv and hv, each on the smaller of the two ratings.
    pairs = [_short_circuit(trafo, f"_{side}") / min(sizes[k], sizes[k - 2]) for k, side in enumerate(SIDES)]
    branches = []
    for k, side in enumerate(SIDES):
        terminal, star = _tap(trafo, "tap") if trafo.text("tap_side") == side else complex(1), complex(1)
        if trafo.flag("tap_at_star_point"):
            terminal, star = star, 1 / terminal
        series = (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2
        shunt = _magnetising(trafo, sizes[k]) if (trafo.text("loss_side") or "hv") == side else 0
        rated = trafo.positive("vn_hv_kv") / kv[0], trafo.positive(f"vn_{side}_kv") / kv[k]
        taps = (star, terminal) if k else (terminal, star)
        branch = _pi_section(trafo, series, shunt, rated, taps, trafo.number(f"shift_{side}_degree", 0))
        branches.append(branch | {"rate_a": sizes[k] * _loading(trafo)})
    return branches


def _loading(element: Element) -> float:
    return element.number("max_loading_percent", 100) / 100


def _pi_section(
    trafo: Element,
    series: complex,
    shunt: complex,
    rated: tuple[float, float],
    taps: tuple[complex, complex],
    shift: float,
) -> Row:
    """The pi section that equals a transformer's T model, with its tap ratio and phase shift.

    `series` and `shunt` are per unit of 1 MVA, and `rated` is each winding's voltage over its bus's.
    """
    r_hv, x_hv = (trafo.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    hv_part = complex(series.real * r_hv, series.imag * x_hv)
    high, low = rated[0] * abs(taps[0]), rated[1] * abs(taps[1])
    impedance = (series + hv_part * (series - hv_part) * shunt) * BASE_MVA * low**2
    shift += math.degrees(cmath.phase(taps[0]) - cmath.phase(taps[1]))
    branch = {"r": impedance.real, "x": impedance.imag, "tap": high / low, "shift": shift}
    if shunt and impedance:
        first, second = (series - hv_part) * shunt / impedance, hv_part * shunt / impedance
        branch.update(g_fr=first.real, b_fr=first.imag, g_to=second.real, b_to=second.imag)
    return branch


def _short_circuit(trafo: Element, side: str) -> complex:
    """The short-circuit impedance, per unit of the transformer's rating."""
    magnitude, real = trafo.number(f"vk{side}_percent") / 100, trafo.number(f"vkr{side}_percent", 0) / 100
    if abs(real) > abs(magnitude):
        raise trafo.error(f"vkr{side}_percent is above vk{side}_percent. Correct them")
    return complex(real, math.copysign(math.sqrt(magnitude**2 - real**2), magnitude))


def _magnetising(trafo: Element, size: float) -> complex:
    iron, magnitude = trafo.number("pfe_kw", 0) / 1000, trafo.number("i0_percent", 0) / 100 * size
    return complex(iron, -math.sqrt(max(magnitude**2 - iron**2, 0)))


def _at_tap_position(trafo: Element, tables: Tables) -> Element:
    """The transformer with the ratio, angle and impedances that its characteristic table gives, if any."""
    if trafo.in_service and trafo.flag("tap_dependent_impedance"):
        raise trafo.error(
            "its impedance follows a spline, which Emberline cannot read. "
            "Give the impedance at the present tap, and set tap_dependent_impedance to False"
        )
    if not trafo.flag("tap_dependency_table"):
        return trafo
    wanted = trafo.number("id_characteristic_table"), trafo.number("tap_pos")
    for row in tables.get("trafo_characteristic_table", []):
        if (row.number("id_characteristic"), row.number("step")) == wanted:
            own = {key: cell for key, cell in row.cells.items() if key.startswith(("vk", "volt", "angle"))}
            return replace(trafo, cells={**trafo.cells, **own})
    raise trafo.error(f"trafo_characteristic_table has no row for its step {wanted[1]:g}. Add one")


def _tap(trafo: Element, changer: str) -> complex:
    """What the changer multiplies its winding's voltage by."""
    if changer == "tap" and trafo.flag("tap_dependency_table"):
        return cmath.rect(trafo.positive("voltage_ratio"), math.radians(trafo.number("angle_deg", 0)))
    kind = trafo.text(f"{changer}_changer_type")
    if not kind and "tap_dependency_table" not in trafo.cells:  # saved before pandapower 3
        kind = "Ideal" if trafo.flag(f"{changer}_phase_shifter") else "Ratio"
    if not {f"{changer}_pos", f"{changer}_neutral"} <= trafo.cells.keys():
        return 1
    steps = trafo.number(f"{changer}_pos") - trafo.number(f"{changer}_neutral")
    change = steps * trafo.number(f"{changer}_step_percent", 0) / 100
    angle = math.radians(trafo.number(f"{changer}_step_degree", 0))
    if abs(change) >= 1:
        raise trafo.error(f"its tap changes the voltage by {change:.0%}. Correct {changer}_pos or its step")
    if kind == "Ideal":
        return cmath.rect(1, steps * angle or 2 * math.asin(change / 2))
    return 1 + cmath.rect(change, angle) if kind in {"Ratio", "Symmetrical"} else 1
