"""The released attributes of problems and solvers, and the fields of what they return."""

import dataclasses
from numbers import Integral, Real

import firedrake as fd
import numpy as np
from common import disk, nodal, space, square
from firedrake.petsc import PETSc

import firedrake_ma as ma
from firedrake_ma.mover import MoveReport
from firedrake_ma.solver import Report
from firedrake_ma.transport import TransportReport

REPORT = {
    "newton_steps": Integral,
    "residual_history": list,
    "timings": dict,
    "order": Integral,
    "order2_steps": Integral,
    "error_estimate": Real | None,
    "accuracy": Real | None,
}


def assert_has(thing, **kinds):
    wrong = [name for name, kind in kinds.items() if not isinstance(getattr(thing, name), kind)]
    assert wrong == []


def assert_starts_with(record, **kinds):
    """A record may be made or unpacked by position, so new fields come last."""
    fields = dataclasses.asdict(record) if dataclasses.is_dataclass(record) else record._asdict()
    assert list(fields)[: len(kinds)] == list(kinds)
    assert_has(record, **kinds)


def bowl(h):
    return ma.MongeAmpereProblem(nodal(disk(h), 0), 1, 0)


def test_dirichlet_problem():
    problem = bowl(0.2)
    solver = ma.MongeAmpereSolver(problem, solver_parameters={"ma_order": 2, "ma_estimate": True})
    report = solver.solve()
    assert isinstance(report, Report)
    assert_starts_with(report, **REPORT | {"error_estimate": Real, "accuracy": Real})
    assert {"stencil", "guess", "newton", "order2", "estimate", "total"} <= set(report.timings)
    assert_has(problem, u=fd.Function, f=object, g=object)
    assert_has(solver, snes=PETSc.SNES, operator=ma.TwoScaleOperator)
    assert_has(solver.operator, delta=Real, theta=Real, bases=np.ndarray)


def test_transport():
    problem = ma.TransportProblem(fd.Function(space(square(8))), 1, square(4))
    solver = ma.TransportSolver(problem)
    report = solver.solve()
    assert isinstance(report, TransportReport) and isinstance(report, Report)
    assert_has(report, **REPORT, distance=Real, balance=Real)
    assert_has(problem, u=fd.Function, source=object, target=fd.MeshGeometry, target_density=object)
    assert_has(solver, map=fd.Function, snes=PETSc.SNES, operator=ma.TwoScaleOperator)
    assert {"u", "map", "source", "target_density"} <= set(solver.fields())
    assert solver.density_on_target().function_space().mesh() is square(4)


def test_mesh_movement():
    mesh = fd.UnitSquareMesh(8, 8)
    mover = ma.MeshMover(mesh, nodal(mesh, lambda x: 1 + x[:, 0]))
    report = mover.move()
    assert isinstance(report, MoveReport)
    assert_starts_with(
        report,
        newton_steps=Integral,
        spread=Real,
        strength=Real,
        residual_history=list,
        timings=dict,
    )
    assert_has(mover, monitor=object, snes=PETSc.SNES)


def test_rounds_of_adapt():
    u, rounds = ma.adapt(bowl, 0.1, size=0.2, quiet=True)
    assert isinstance(u, fd.Function) and isinstance(rounds, list)
    assert_starts_with(
        rounds[-1],
        nodes=Integral,
        order=Integral,
        accuracy=Real,
        error=type(None),
        least_h=Real,
        largest_h=Real,
        seconds=Real,
    )


def test_levels_of_a_study():
    levels = ma.study(bowl, [0.2, 0.1], solver_parameters={"ma_order": 2}, quiet=True)
    assert isinstance(levels, list)
    assert_starts_with(
        levels[0],
        h=Real,
        delta=Real,
        theta=Real,
        nodes=Integral,
        error=Real,
        rate=type(None),
        newton_steps=Integral,
        seconds=Real,
        order=Integral,
        reference=str,
    )
