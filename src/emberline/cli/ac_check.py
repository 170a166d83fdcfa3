"""The command that checks a plan against the AC equations."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import emberline
from emberline.cli import flags, process
from emberline.cli.terminal import counted, percent, say, show_table

if TYPE_CHECKING:
    from emberline.results.ac_check import AcCheck

_MOST_ROWS = 31


def ac_check(
    study: flags.StudyFile,
    plan: Annotated[Path, Argument(metavar="PLAN_DIR", help="A plan for that study.")],
    all_periods: Annotated[
        bool, Option("--all-periods", help="Check every period, not only each day's peak.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Processes; by default, one for each core.")
    ] = None,
) -> None:
    """Find the load that a plan sheds under the AC equations. Needs the `ac` extra."""
    from emberline.cli.progress import watching
    from emberline.solving.backends.control import cores
    from emberline.store.ac_check import PERIODS_FILE
    from emberline.store.loading import plan_folder

    with watching() as display:
        process.solving.clear()  # there is no best plan to save, so Ctrl-C may end it at once
        try:
            check = emberline.ac_check(
                study, plan, all_periods=all_periods, workers=workers or cores(), monitor=display
            )
        except KeyboardInterrupt:
            display.on_notice("Stopped before the check was finished, so nothing was saved.")
            raise Exit(process.INTERRUPTED) from None
    _show(check)
    folder = plan_folder(plan)
    say(f"Saved in {folder / PERIODS_FILE}. To add it to the report: emberline report {folder}")


def _show(check: AcCheck) -> None:
    from emberline.results.ac_check import LOCAL_SOLVE, SOLVED

    periods, title = check.periods, "Shed in MW"
    if len(periods) > _MOST_ROWS:
        title += f", in the {_MOST_ROWS} of {len(periods):,} periods that failed or rose most"
        rise = (periods["ac_shed_mw"] - periods["dc_shed_mw"]).fillna(math.inf)
        periods = periods.loc[rise.nlargest(_MOST_ROWS).index].sort_index()
    kinds = {"dc": "DC", "ac": "AC", "all_on_dc": "All on, DC", "all_on_ac": "All on, AC"}
    show_table(
        title,
        ["Time", *kinds.values()],
        (
            [row["time"], *(_mw(row[f"{kind}_shed_mw"]) for kind in kinds)]
            for row in periods.to_dict("records")
        ),
    )
    if solved := int((check.periods["status"] == SOLVED).sum()):
        show_table(
            f"Share of each group's demand that is shed, over the {counted(solved, 'period')} solved",
            ["Group", *kinds.values(), "Change, in points"],
            (
                [
                    row["group"],
                    *(percent(row[f"{kind}_shed_fraction"]) for kind in kinds),
                    _points(row["change"]),
                ]
                for row in check.groups.to_dict("records")
            ),
        )
        say("The change is the rise from DC to AC, less the same rise with every line on.")
    say()
    for failure in check.failures[:_MOST_ROWS]:
        say(f"Failed: {failure}", "yellow")
    if len(check.failures) > _MOST_ROWS:
        say(f"{len(check.failures):,} solves failed in all.", "yellow")
    say(LOCAL_SOLVE)


def _mw(value: float) -> str:
    return "failed" if math.isnan(value) else f"{value:z,.2f}"


def _points(change: float) -> str:
    return "-" if math.isnan(change) else f"{100 * change:+z.3f}"
