"""pandapower's transformers as branches, by the T model and the tap changers that its power flow uses."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace

from emberline.inputs.grid.equipment import BASE_MVA, Row
from emberline.inputs.grid.pandapower.tables import Element, Tables

SIDES = ("hv", "mv", "lv")


def two_windings(trafo: Element, hv_kv: float, lv_kv: float, tables: Tables) -> Row:
    """`hv_kv` and `lv_kv` are the voltages of its buses."""
    trafo = _at_its_step(trafo, tables)
    taps = dict.fromkeys(SIDES, complex(1))
    for changer in ("tap", "tap2"):
        if (side := trafo.text(f"{changer}_side")) in taps:
            taps[side] *= _tap(trafo, changer)
    size, parallel = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    rated = trafo.positive("vn_hv_kv") / hv_kv, trafo.positive("vn_lv_kv") / lv_kv
    series, shunt = _short_circuit(trafo, "") / size / parallel, _magnetising(trafo, size) * parallel
    branch = _branch(trafo, series, shunt, rated, (taps["hv"], taps["lv"]), trafo.number("shift_degree", 0))
    return branch | {"rate_a": size * parallel * trafo.positive("df", 1) * loading(trafo)}


def three_windings(trafo: Element, kv: list[float], tables: Tables) -> list[Row]:
    """From the high-voltage bus to a star point at its voltage, and from there to the other two."""
    trafo = _at_its_step(trafo, tables)
    sizes = [trafo.positive(f"sn_{side}_mva") for side in SIDES]
    # Measured between hv and mv, mv and lv, and lv and hv, each on the smaller of the two ratings.
    pairs = [_short_circuit(trafo, f"_{side}") / min(sizes[k], sizes[k - 2]) for k, side in enumerate(SIDES)]
    branches = []
    for k, side in enumerate(SIDES):
        terminal, star = _tap(trafo, "tap") if trafo.text("tap_side") == side else complex(1), complex(1)
        if trafo.flag("tap_at_star_point"):
            terminal, star = star, 1 / terminal
        branch = _branch(
            trafo,
            (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2,
            _magnetising(trafo, sizes[k]) if (trafo.text("loss_side") or "hv") == side else 0,
            (trafo.positive("vn_hv_kv") / kv[0], trafo.positive(f"vn_{side}_kv") / kv[k]),
            (star, terminal) if k else (terminal, star),
            trafo.number(f"shift_{side}_degree", 0),
        )
        branches.append(branch | {"rate_a": sizes[k] * loading(trafo)})
    return branches


def loading(element: Element) -> float:
    return element.number("max_loading_percent", 100) / 100


def _branch(
    trafo: Element,
    series: complex,
    shunt: complex,
    rated: tuple[float, float],
    taps: tuple[complex, complex],
    shift: float,
) -> Row:
    """`series` and `shunt` are per unit of 1 MVA, and `rated` is each winding's voltage over its bus's."""
    r_hv, x_hv = (trafo.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    hv_part = complex(series.real * r_hv, series.imag * x_hv)
    high, low = rated[0] * abs(taps[0]), rated[1] * abs(taps[1])
    impedance = (series + hv_part * (series - hv_part) * shunt) * BASE_MVA * low**2
    shift += math.degrees(cmath.phase(taps[0]) - cmath.phase(taps[1]))
    return {"r": impedance.real, "x": impedance.imag, "tap": high / low, "shift": shift}


def _short_circuit(trafo: Element, side: str) -> complex:
    whole, real = trafo.number(f"vk{side}_percent") / 100, trafo.number(f"vkr{side}_percent", 0) / 100
    if abs(real) > abs(whole):
        raise trafo.fault(f"vkr{side}_percent is above vk{side}_percent. Correct them")
    return complex(real, math.copysign(math.sqrt(whole**2 - real**2), whole))


def _magnetising(trafo: Element, size: float) -> complex:
    iron, whole = trafo.number("pfe_kw", 0) / 1000, trafo.number("i0_percent", 0) / 100 * size
    return complex(iron, -math.sqrt(max(whole**2 - iron**2, 0)))


def _at_its_step(trafo: Element, tables: Tables) -> Element:
    """With the ratio, angle and impedances of its row in the characteristic table, if it follows one."""
    if trafo.in_service and trafo.flag("tap_dependent_impedance"):
        raise trafo.fault(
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
    raise trafo.fault(f"trafo_characteristic_table has no row for its step {wanted[1]:g}. Add one")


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
        raise trafo.fault(f"its tap changes the voltage by {change:.0%}. Correct {changer}_pos or its step")
    if kind == "Ideal":
        return cmath.rect(1, steps * angle or 2 * math.asin(change / 2))
    return 1 + cmath.rect(change, angle) if kind in {"Ratio", "Symmetrical"} else 1
