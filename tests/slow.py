"""The real command or Dask worker, with chosen solves held open so that a fault can strike mid-run.

HOLD lists the runs to hold, such as `E-M6-100`, or is `all`. A held run hands in its plan and then waits
for an interruption. If it has a time limit, the process's clock jumps there instead, so that no test
depends on the machine's speed. With DEAF set it never returns. Each solve leaves a note in NOTES.
With PAUSE set, the real solver waits after its first plan, and goes on once the run is interrupted.
ROOM is the most bytes that a file may take, and STUCK makes the command hang as it prints its plan.
"""

import json
import os
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

from emberline.cli import main, process, solving
from emberline.results.runs import run_name
from emberline.runs import jobs


def hold_solves():
    solve = jobs.solve_problem

    def held(problem, options, **arguments):
        name, limit = run_name(problem.model.name, problem.budget), options.time_limit
        starts = [(start.buried.nonzero()[0] + 1).tolist() for start in arguments["starts"]]
        began = time.monotonic() - process.started
        note(name, "started", starts=starts, study=id(problem.study), began=began, limit=limit)
        if "PAUSE" in os.environ:
            hand_in = arguments["on_plan"]
            arguments["on_plan"] = lambda plan: (hand_in(plan), arguments["interrupt"].wait())
        if not {name, "all"} & set(os.environ.get("HOLD", "").split(",")):
            return solve(problem, options, **arguments)
        plan = replace(solve(problem, options, **arguments | {"on_plan": None}), bound=0.0)
        arguments["on_plan"](replace(plan, status="interrupted"))
        note(name, "held")
        if limit is not None:
            skip(limit)
        if os.environ.get("DEAF"):
            threading.Event().wait()
        if limit is None:
            arguments["interrupt"].wait()
        note(name, "released")
        return replace(plan, status="interrupted" if limit is None else "time_limit")

    jobs.solve_problem = held


def skip(seconds):
    earlier = time.monotonic
    time.monotonic = lambda: earlier() + seconds


def hang(*_):
    note("", "stuck")
    threading.Event().wait()


def limit_files(size):
    import resource

    sys.dont_write_bytecode = True  # Python would leave cut-off .pyc files for every later import
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def note(name, event, **details):
    if "NOTES" in os.environ:
        with Path(os.environ["NOTES"]).open("a") as notes:
            notes.write(json.dumps({"run": name, "event": event, "pid": os.getpid(), **details}) + "\n")


def notes_in(path, event):
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [entry for entry in map(json.loads, lines) if entry["event"] == event]


def dask_setup(worker):
    hold_solves()


if __name__ == "__main__":
    hold_solves()
    if "ROOM" in os.environ:
        limit_files(int(os.environ["ROOM"]))
    if "STUCK" in os.environ:
        solving.show_plan, process._SECONDS_TO_STOP = hang, 0.5
    main()
