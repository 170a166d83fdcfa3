"""From the pixel values along the lines to each branch's risk. NaN marks a pixel that has no value."""

from __future__ import annotations

from typing import Literal

import numpy as np

from emberline.inputs.fire.rasters.tracing import Trace
from emberline.study import Floats

Metric = Literal["high_risk_integral", "integral", "mean", "maximum"]

DEFINITIONS: dict[Metric, str] = {
    "high_risk_integral": "pixel value x metres of line, summed over the high-risk pixels",
    "integral": "pixel value x metres of line, summed over all pixels",
    "mean": "the mean pixel value along the line, weighted by length",
    "maximum": "the highest pixel value along the line",
}
ROUNDING = 1e-7  # a float32 pixel of 0.7 is at a threshold of 0.7, not just below it


def branch_risk(trace: Trace, values: Floats, metric: Metric, threshold: float) -> Floats:
    """Each branch's risk, from the pixels at or above `threshold` (16)."""
    branches = len(trace.outside)
    counted = np.where(values >= threshold * (1 - ROUNDING), values, 0.0)
    risk = np.zeros(branches)
    if metric == "maximum":
        np.maximum.at(risk, trace.branch, counted)
        return risk
    risk += np.bincount(trace.branch, counted * trace.metres, branches)
    if metric == "mean":
        risk /= np.bincount(trace.branch, trace.metres, branches).clip(min=1e-300)
    return risk


def moments(values: Floats) -> Floats:
    """The count, mean and variance of one day's values."""
    known = values[~np.isnan(values)]
    return np.array([len(known), known.mean(), known.var()]) if len(known) else np.zeros(3)


def pooled(days: Floats) -> tuple[float, float]:
    """The mean and standard deviation of all values, from a row of `moments` for each day."""
    count, mean, variance = days.T
    if not count.any():
        return 0.0, 0.0
    overall = np.average(mean, weights=count)
    return float(overall), float(np.sqrt(np.average(variance + (mean - overall) ** 2, weights=count)))
