"""The course of `solve --tolerance`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd

from .. import output
from ..adaptivity.loop import Job
from ..domains import named
from ..errors import MeshError
from ..geometry.triangulation import Triangulation
from ..problem import MongeAmpereProblem
from . import single, summary
from .run import COMM, Run

# The first size is the domain's length over this: a few hundred nodes, which cost nothing and
# suffice for an estimate of the error.
ACROSS = {2: 15, 3: 6}


def solve_to_tolerance(
    run: Run, pose: Callable[[Run, fd.FunctionSpace], MongeAmpereProblem], title: str
) -> None:
    given = run.arguments

    def problem(h: Any) -> MongeAmpereProblem:
        return pose(run, fd.FunctionSpace(_mesh(given.domain, h), "CG", 1))

    exact = run.formulas.get("exact")
    job = Job(problem, given.tolerance, given.max_nodes, exact, run.options, "", COMM)
    with run.steps(None) as begin:
        guess = run.initial_guess()
        size = given.size or _first_size(given.domain)
        best, rounds = job.run(size, guess, begin)
        truth = run.nodal("exact", best.u.function_space())
        fields = single.with_extras({"u": best.u}, truth, best.report.order)
        record = summary.inputs(run, given.domain, size)
        record |= summary.results(best.operator, fields, best.report)
        record |= {"tolerance": given.tolerance, "rounds": summary.rounds(rounds)}
        plot = partial(output.draw_rounds, rounds=rounds, tolerance=given.tolerance, comm=COMM)
        run.save(fields, record, title, begin, plot)
    run.say(str(rounds))
    single.conclude(run, fields, record, title)


def _mesh(domain: str, h: Any) -> fd.MeshGeometry:
    try:
        return named.make(domain, h)[0]
    except MeshError as error:
        if "finished mesh" not in str(error):
            raise
        raise MeshError(
            f"--tolerance has to mesh the domain anew, but {domain} holds a finished mesh; "
            "give a shape, a .geo or a CAD file"
        ) from None


def _first_size(domain: str) -> float:
    """Only a mesh tells how large a file's domain is."""
    geometry = Triangulation(fd.FunctionSpace(_mesh(domain, None), "CG", 1))
    return float(f"{geometry.length / ACROSS[geometry.dim]:.2g}")
