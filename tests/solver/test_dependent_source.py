"""f(x, u, ∇u)."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from common import (
    DIRECT,
    ball,
    disk,
    jacobian_defect,
    may_be_far_off,
    nodal,
    norm2,
    points,
    ring_disk,
    round_mesh,
    slope,
    values,
)
from paper_cases import nodal_error

from firedrake_ma import DataError, MongeAmpereProblem, MongeAmpereSolver, MongeAmpereWarning


def curvature(u, kappa):
    dim = u.function_space().mesh().geometric_dimension
    return fd.Constant(kappa) * (1 + fd.dot(fd.grad(u), fd.grad(u))) ** (dim / 2 + 1)


def cap(mesh, radius):
    u, exact = nodal(mesh, 0), nodal(mesh, lambda x: -np.sqrt(radius**2 - norm2(x)))
    return MongeAmpereProblem(u, curvature(u, radius**-mesh.geometric_dimension), exact)


def exponential(mesh):
    dim, s = mesh.geometric_dimension, norm2(points(mesh))
    u, exact = nodal(mesh, 0), np.exp(s / 2)
    c = nodal(mesh, (1 + s) * np.exp(dim * s / 2 - exact))
    return MongeAmpereProblem(u, c * fd.exp(u), nodal(mesh, exact))


def error(problem, **options):
    report = MongeAmpereSolver(problem, solver_parameters=DIRECT | options).solve()
    assert report.order == options.get("ma_order", 1)
    assert "ma_residual" in options or max(report.newton_steps, report.order2_steps) <= 10
    return nodal_error(problem)


@may_be_far_off
@pytest.mark.parametrize(
    ("radius", "references"), [(2, (6.3e-3, 3.4e-3, 1.5e-3)), (1.2, (2.5e-2, 1.4e-2, 6.2e-3))]
)
def test_spherical_caps(radius, references):
    for rings, reference in zip((16, 32, 64), references, strict=True):
        assert error(cap(ring_disk(rings), radius)) <= 1.2 * reference


@may_be_far_off
@pytest.mark.parametrize("make", [lambda m: cap(m, 2), lambda m: cap(m, 1.2), exponential])
def test_rates(make):
    sizes = 0.1, 0.05, 0.025
    assert slope(sizes, [error(make(disk(h))) for h in sizes]) >= 0.85
    assert slope(sizes, [error(make(disk(h)), ma_order=2) for h in sizes]) >= 1.8


@may_be_far_off
@pytest.mark.parametrize("make", [lambda mesh: cap(mesh, 2), exponential])
def test_both_residuals_and_orders_in_2d_and_3d(dim, make):
    mesh = disk() if dim == 2 else ball(0.2)
    first = error(make(mesh))
    assert error(make(mesh), ma_residual="product") == pytest.approx(first, rel=1e-4)
    assert error(make(mesh), ma_residual="product", ma_order=2) < first / 4


@may_be_far_off
@pytest.mark.parametrize("options", [{}, {"ma_residual": "product"}, {"ma_order": 2}])
def test_jacobian_matches_finite_differences(dim, options):
    u, x = nodal(round_mesh(dim), 0), points(round_mesh(dim))
    problem = MongeAmpereProblem(u, curvature(u, 0.1) * fd.exp(u + u.dx(0) / 4), 0)
    solver = MongeAmpereSolver(problem, solver_parameters=DIRECT | options)
    solver.solve()
    state = norm2(x) + 0.02 * np.random.default_rng(0).normal(size=len(x))
    assert (
        jacobian_defect(solver._orders.newton(2) if "ma_order" in options else solver, state) < 1e-6
    )


@pytest.mark.parametrize("residual", ["shift", "product"])
@pytest.mark.parametrize("kappa", [1.1, 2, 100])
def test_too_large_a_curvature_is_reported(dim, kappa, residual):
    u = nodal(round_mesh(dim), 7)
    problem = MongeAmpereProblem(u, curvature(u, kappa), 0)
    solver = MongeAmpereSolver(problem, solver_parameters=DIRECT | {"ma_residual": residual})
    with (
        warnings.catch_warnings(),
        pytest.raises((fd.ConvergenceError, MongeAmpereWarning), match="no solution"),
    ):
        warnings.simplefilter("error", MongeAmpereWarning)
        solver.solve()
    assert solver.snes.getIterationNumber() <= 50 and (values(u) == 7).all()


def test_source_that_is_negative_at_the_solution_is_refused():
    u = nodal(disk(), 0)
    with pytest.raises(DataError, match="f is negative"):
        MongeAmpereSolver(MongeAmpereProblem(u, u - 1, 0), solver_parameters=DIRECT).solve()
