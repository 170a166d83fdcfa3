"""What each heuristic is worth: a study where it matters, solved by a copy of the source without it."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.measuring import Bench, Row

# Each is switched off by a line that is added to the end of a module of `solving`.
_OFF = {
    "the tree, so that HiGHS branches": ("backends/highs", "branch_and_bound = lambda *_: None"),
    "strong branching": ("backends/tree", "_Lane._is_reliable = lambda *_: True"),
    "rounding down in the tree": ("backends/tree", "_Lane._round_down = lambda *_: None"),
    "cut-set inequalities": ("bound/relaxation", "Separator._row = lambda *_: iter(())"),
    "keeping them through a refinement": (
        "bound/relaxation",
        "compress = lambda *_: (); Separator.binding = []",
    ),
    "quick solutions": ("bound/subproblem", "Subproblem.guess = lambda *_, **__: False"),
    "fractions of lines that free nothing": ("bound/subproblem", "Subproblem._divisible = np.False_"),
    "regional KVL": ("bound/refinement", "_add_region = lambda *_: None"),
    "cycle inequalities": ("bound/refinement", "_add_cycles = lambda *_: None"),
    "exchanging lines": ("methods/searching", "exchange_lines = lambda *_: iter(())"),
    "perturbation": ("search/switching", "DaySearch.perturbed = lambda *_: None"),
    "the flow LP that meets the cap": ("search/switching", "fit_under_cap = lambda *_: ()"),
}
_TREE = list(_OFF)[:3]
# Each case is a title, the study, its model and any flags, the seconds, and what to switch off.
_CASES = (
    ("Texas7k, E-M7", "texas7k E-M7", 60, list(_OFF)[:7]),
    ("Texas7k, E-M8", "texas7k E-M8", 60, _TREE),
    ("Texas7k with covered conductor", "texas7k-measures BL-M1", 60, _TREE),
    ("Texas7k to 0.1%", "texas7k BL-M1 --gap 0.001", 60, ["perturbation"]),
    ("California", "california BL-M1", 120, [_TREE[0], "cycle inequalities", "exchanging lines"]),
    ("California, no switching", "california-unswitched BL-M1", 180, ["regional KVL", "exchanging lines"]),
    ("California, severe week", "california-severe BL-M1", 120, ["the flow LP that meets the cap"]),
)


def heuristics(bench: Bench) -> Iterator[Row]:
    """Each heuristic switched off in turn, below the same run with all of them."""
    for title, run, seconds, parts in _CASES:
        arguments = *run.split(), "--time-limit", str(seconds)
        yield bench.solve(f"**{title}, for {seconds} s**", *arguments)
        for part in parts:
            (module, line), source = _OFF[part], bench.work / "without"
            shutil.copytree(bench.source, source, dirs_exist_ok=True)
            with (source / "emberline" / "solving" / f"{module}.py").open("a") as stream:
                stream.write(f"{line}\n")
            yield replace(bench, source=source).solve(f"{title}, without {part}", *arguments)
