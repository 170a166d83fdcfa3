"""MILPs on Gurobi, where it is installed and licensed."""

from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from emberline.errors import InputError
from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import SolverFailure
from emberline.solving.backends.milp import Ending, MilpResult, Request


def solve(program: Program, request: Request, control: Control) -> MilpResult:
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            return _run(model, program, request, control)
    except gurobipy.GurobiError as error:
        raise InputError(f"Gurobi stopped: {error}. Check its licence, or use --solver highs.") from error


def _run(model: Any, program: Program, request: Request, control: Control) -> MilpResult:
    kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(program.cost), lb=program.lower, ub=program.upper, obj=program.cost, vtype=kinds)
    equal = program.row_lower == program.row_upper
    for sense, limit, rows in (
        ("=", program.row_upper, equal),
        ("<", program.row_upper, ~equal & np.isfinite(program.row_upper)),
        (">", program.row_lower, ~equal & np.isfinite(program.row_lower)),
    ):
        if rows.any():
            model.addMConstr(program.matrix[rows], x, sense, limit[rows])
    model.Params.Threads = control.solver_threads
    model.Params.MIPGap = request.gap
    model.Params.Cutoff = request.cutoff
    model.Params.BestObjStop = request.target
    model.Params.IntFeasTol = 1e-8 if request.strict else 1e-6
    if request.nodes is not None:
        model.Params.NodeLimit = request.nodes
    if request.start is not None and len(request.start[0]):
        x[request.start[0]].Start = request.start[1]
    failures: list[Exception] = []

    def watch(model: Any, where: int) -> None:
        bound = model.cbGet(GRB.Callback.MIP_OBJBND) if where == GRB.Callback.MIP else -np.inf
        try:
            if abs(bound) < GRB.INFINITY:
                request.on_bound(min(bound, request.cutoff))
            if where == GRB.Callback.MIPSOL:
                request.on_solution(np.array(model.cbGetSolution(x)))
        except Exception as error:
            failures.append(error)
        if failures or control.should_stop() or bound >= request.enough():
            model.terminate()

    model.optimize(watch)
    if failures:
        raise failures[0]
    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.CUTOFF):
        return request.nothing_found()
    if model.Status not in (GRB.OPTIMAL, GRB.INTERRUPTED, GRB.NODE_LIMIT, GRB.USER_OBJ_LIMIT):
        raise SolverFailure(f"Gurobi ended with status {model.Status}.")
    solved = model.Status == GRB.OPTIMAL
    bound = model.ObjBound if model.IsMIP else model.ObjVal if solved else -np.inf
    ending = Ending.REACHED_GAP if solved else Ending.CUT_SHORT
    return MilpResult(ending, np.array(x.X) if model.SolCount else None, min(float(bound), request.cutoff))
