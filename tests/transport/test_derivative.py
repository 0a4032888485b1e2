"""Derivatives of transport in the source's density, and none of mesh movement."""

import firedrake as fd
import numpy as np
import pytest
from common import nodal, norm2
from derivatives import assert_differentiated
from firedrake.adjoint import Control, ReducedFunctional

from firedrake_ma import MeshMover, TransportProblem, TransportSolver

pytestmark = pytest.mark.usefixtures("tape")

OUTPUTS = {
    "u": lambda u, solver, report: fd.assemble(fd.exp(u) * fd.dx),
    "map": lambda u, solver, report: fd.assemble(solver.map[0] ** 2 * solver.map[1] * fd.dx),
    "distance": lambda u, solver, report: report.distance**2,
}


def transport(output, use=lambda control: control, uniform=False, **options):
    mesh = fd.UnitSquareMesh(12, 12)
    target = fd.RectangleMesh(1, 1, 1.5, 0.8)
    control = nodal(mesh, lambda x: np.exp(-norm2(x - 0.3)))
    u = nodal(mesh, 0)
    nu = 1 if uniform else 1 + fd.SpatialCoordinate(target)[0] / 2
    solver = TransportSolver(
        TransportProblem(u, use(control), target, nu), solver_parameters=options
    )
    return lambda: OUTPUTS[output](u, solver, solver.solve()), control


@pytest.mark.parametrize("output", OUTPUTS)
def test_each_output(output):
    assert_differentiated(*transport(output), step=1e-3, rel=1e-3)


def test_order_one():
    assert_differentiated(*transport("distance", uniform=True, ma_order=1), rel=1e-2, taylor=None)


def test_source_that_may_jump():
    def stepped(control):
        x = fd.SpatialCoordinate(control.function_space().mesh())
        return control**2 * fd.conditional(x[0] < 0.45, 1, 2)

    assert_differentiated(*transport("map", stepped), step=1e-3, rel=1e-3)


@pytest.mark.parallel(2)
def test_two_ranks():
    for output in ("u", "distance"):
        assert_differentiated(*transport(output), step=1e-3, rel=1e-3, taylor=None)


def test_target_density_raises():
    target = fd.UnitSquareMesh(4, 4)
    nu = nodal(target, lambda x: 1 + x[:, 0])
    report = TransportSolver(
        TransportProblem(nodal(fd.UnitSquareMesh(8, 8), 0), 1, target, nu)
    ).solve()
    with pytest.raises(NotImplementedError, match="in the target density"):
        ReducedFunctional(report.distance, Control(nu)).derivative()


@pytest.mark.parametrize("callback", [False, True])
def test_mesh_movement_raises(callback):
    mesh = fd.UnitSquareMesh(8, 8)
    control = nodal(mesh, lambda x: 1 + x[:, 0])
    MeshMover(mesh, (lambda _: control.copy(deepcopy=True)) if callback else control).move()
    functional = ReducedFunctional(fd.assemble(control * fd.dx), Control(control))
    with pytest.raises(NotImplementedError, match="MeshMover.move"):
        functional.derivative()
