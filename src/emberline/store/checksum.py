"""The checksum under `seal` in plan.json, which shows that a plan's figures are those that were verified.

A bound cannot be checked without solving again, so only a checksum can vouch for it. It catches edits and
accidents, not forgery. Layout, the order of keys and the last digits of a number do not count.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from math import isclose
from typing import Any

import numpy as np
from scipy import sparse

from emberline.results.plan import Plan

# Saved checksums depend on this list. A key that is added to it must be one that older plans lack.
_COVERED = (
    *("model", "budget", "status", "objective", "bound", "gap", "cost", "underground", "off", "shed_mwh"),
    *("shed_fraction", "baseline", "definition", "lines_kept", "explanation"),
    *("absolute_gap", "doubts", "measures", "only", "hours_without_power", "economics", "day_weights"),
    *("every_day", "sites", "names", "live_risk", "shed_customer_hours"),
)


def checksum_of(document: Mapping[str, Any], plan: Plan) -> dict[str, Any]:
    figures = {key: document[key] for key in _COVERED if key in document}
    plain = json.loads(json.dumps(figures), parse_float=_rounded, parse_int=_rounded)
    text = json.dumps([plain, document["study"]["fingerprint"]], sort_keys=True)
    sums = {"shed": _weighted_sum(plan.shed_mw)}
    if output := plan.site_output:
        sums["sites"] = _weighted_sum(sparse.csr_array(np.vstack([output.given, output.taken])))
    return {"sha256": hashlib.sha256(text.encode()).hexdigest(), **sums}


def verify_checksum(document: Mapping[str, Any], plan: Plan) -> None:
    stated, found = document["seal"], checksum_of(document, plan)
    if stated["sha256"] != found["sha256"]:
        raise ValueError("its decisions and figures are not those that were verified and saved")
    for key, what in (
        ("shed", "shed.csv is not the shed"),
        ("sites", "storage.csv or supply.csv is not the one"),
    ):
        if not isclose(stated.get(key, 0), found.get(key, 0), rel_tol=1e-6, abs_tol=1e-9):
            raise ValueError(f"{what} that was verified and saved")


def _rounded(number: str) -> str:
    return f"{float(number) + 0.0:.10g}"


def _weighted_sum(shed: sparse.csr_array) -> float:
    """A sum that changes when shed moves to another bus or period, but not when a spreadsheet rounds it."""
    cells = sparse.coo_array(shed)
    weights = (cells.row.astype(np.int64) * 389 + cells.col.astype(np.int64) * 617) % 1009 + 1
    return float(_rounded(str(cells.data @ weights)))
