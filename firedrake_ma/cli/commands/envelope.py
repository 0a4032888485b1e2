"""`firedrake-ma envelope`."""

import firedrake as fd

from ...envelope.solver import EnvelopeSolver
from ..run import Run
from ..single import Prepared, solve_once


def execute(run: Run) -> None:
    solve_once(run, _prepare, run.title("Convex envelope of w = {w} in {domain}"))


def _prepare(run: Run, V: fd.FunctionSpace) -> Prepared:
    w = run.nodal("w", V)
    solver = EnvelopeSolver(w, solver_parameters=run.options, options_prefix="")
    return solver, {"u": solver.envelope, "w": w}
