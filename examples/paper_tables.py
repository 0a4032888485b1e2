"""The paper's three tables, beside the published values."""

import argparse

import firedrake as fd
from firedrake.petsc import PETSc
from paper_cases import CASES, LEVELS, nodal_error

from firedrake_ma import MongeAmpereSolver

parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
parser.add_argument("--finest", type=int, choices=LEVELS, default=8, help="stop at h = 2^-FINEST")
parser.add_argument(
    "--paper-procedure",
    action="store_true",
    help="the paper's residual and damping, nested in the first two tables",
)
arguments = parser.parse_known_args()[0]
parameters = {"ma_residual": "product" if arguments.paper_procedure else "shift"}

for name, case in CASES.items():
    PETSc.Sys.Print(f"\n{name}\n    h   nodes  points     error    paper  ratio   Newton  paper")
    guess = None
    for level, published, steps in zip(LEVELS, case.errors, case.steps, strict=True):
        if level > arguments.finest:
            break
        problem, scales = case.problem(fd.UnitSquareMesh(2**level, 2**level)), case.scales(level)
        solver = MongeAmpereSolver(
            problem, **scales, solver_parameters=parameters, options_prefix=""
        )
        report = solver.solve(initial_guess=guess)
        if arguments.paper_procedure and case.nested:
            guess = problem.u
        error = nodal_error(problem)
        PETSc.Sys.Print(
            f" 2^-{level} {(2**level + 1) ** 2:7} {4 * scales['bases']:7} {error:9.2e} "
            f"{published:8.1e} {error / published:6.2f} {report.newton_steps:8} {steps:6}"
        )
