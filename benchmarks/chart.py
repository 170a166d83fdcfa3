"""The chart of plan and bound against time."""

from __future__ import annotations

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.measuring import Row

_COLOURS = {"fast": "#0072b2", "whole MILP": "#d55e00"}


def trace(log: Path) -> str:
    """The main run's progress in a --debug log, as `seconds:plan:bound`, thinned after 10 s."""
    found = re.findall(r"(?m)^(?!BL-M0)\S+ at ([\d.]+) s: plan (\S+), bound (\S+)$", log.read_text())
    thinned = {seconds if float(seconds) < 10 else int(float(seconds)): rest for seconds, *rest in found}
    return " ".join(":".join([str(seconds), *rest]) for seconds, rest in thinned.items())


def draw(rows: list[Row], path: Path) -> None:
    """A panel for each study. A row's label is its study and then its method."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    panels = [(title, list(own)) for title, own in groupby(rows, lambda row: row["run"].split(", ")[0])]
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (title, own) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for row in own:
            method, points = row["run"].split(", ")[1], [each.split(":") for each in row["trace"].split()]
            # A solver that overruns reports nothing new, so the last figures hold until the command ends.
            points += [[row["in all"].split()[0], *points[-1][1:]]] * (row["to gap"] == "not reached")
            seconds, plan, bound = np.array(points, dtype=float).T
            for values, name, style in ((plan, "plan", "-"), (bound, "bound", "--")):
                label = f"{method}: {name}"
                axes.step(
                    seconds.clip(0.1), 100 * values, style, where="post", color=_COLOURS[method], label=label
                )
        axes.set(title=title, xscale="log", xlim=(0.1, 150), xlabel="seconds")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("shed, % of demand")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.supxlabel("The fire data of Texas7k and California are interpolated.", fontsize="small")
    with rc_context({"svg.hashsalt": "progress"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
