import functools

import firedrake as fd
import numpy as np
import pytest
from common import DIRECT, ball, disk, inside, nodal, norm2, points, square, values
from paper_cases import CASES

from firedrake_ma import (
    DataError,
    MongeAmpereSolver,
    MongeAmpereWarning,
    domains,
    reconstruct,
    recover_gradient,
    recover_hessian,
)

# By the solution's order, with 4,201 nodes: the gradient's and the Hessian's largest errors inside
# and on the boundary, and the L² errors in P2 and P3, of a NumPy version of the method.
REFERENCES = {
    2: (6.0e-4, 7.4e-4, 9.4e-3, 2.7e-2, 2.2e-4, 2.2e-4),
    4: (8.4e-7, 9.0e-6, 4.9e-5, 1.1e-3, 7.6e-7, 3.1e-7),
    6: (6.1e-9, 5.5e-7, 1.5e-7, 4.9e-5, 6.9e-7, 3.4e-9),
}


@functools.cache
def smooth(order):
    problem = CASES["smooth"].problem(disk(0.03))
    MongeAmpereSolver(problem, solver_parameters=DIRECT | {"ma_order": order}).solve()
    return problem


@pytest.mark.parametrize("order", REFERENCES)
def test_errors_are_within_twice_the_references(order):
    problem = smooth(order)
    x = points(disk(0.03))
    within = inside(disk(0.03))
    exact = np.exp(norm2(x) / 2)
    hessians = exact[:, None, None] * (np.eye(2) + x[:, :, None] * x[:, None])
    fit = {"order": max(order, 4)}
    first = abs(values(recover_gradient(problem.u, **fit)) - exact[:, None] * x)
    second = abs(values(recover_hessian(problem.u, **fit)) - hessians)
    errors = [gap[where].max() for gap in (first, second) for where in (within, ~within)]
    for degree in (2, 3):
        gap = reconstruct(problem.u, degree, **fit) - problem.g
        errors.append(fd.assemble(gap**2 * fd.dx(degree=10)) ** 0.5)
    assert (np.array(errors) < 2 * np.array(REFERENCES[order])).all(), errors


@pytest.mark.parallel([1, 2])
def test_cubics_are_exact_in_3d_on_any_number_of_ranks():
    mesh = domains.ball(h=0.35)
    x, y, z = fd.SpatialCoordinate(mesh)
    cubic = x * y * z + x**2 * z - 2 * y**3
    u = nodal(mesh, 0).interpolate(cubic)
    for found, exact in (
        (recover_gradient(u), fd.grad(cubic)),
        (recover_hessian(u), fd.grad(fd.grad(cubic))),
        (reconstruct(u, 3), cubic),
    ):
        expected = fd.Function(found.function_space()).interpolate(exact)
        assert abs(values(found) - values(expected)).max() < 1e-9


def test_reconstruction_keeps_the_nodal_values():
    u = nodal(ball(), np.random.default_rng(0).normal(size=len(points(ball()))))
    assert np.allclose(values(nodal(ball(), 0).interpolate(reconstruct(u, 2, order=2))), values(u))


def test_small_mesh_takes_a_lower_degree_and_says_so():
    with pytest.warns(MongeAmpereWarning, match="too few nodes"):
        gradient = recover_gradient(nodal(square(3), norm2))
    assert np.allclose(values(gradient), 2 * points(square(3)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda u: recover_gradient(u, order=3), "2, 4 or 6"),
        (lambda u: recover_hessian(u.assign(np.nan)), "u is not finite"),
        (lambda u: recover_gradient(fd.grad(u)), "scalar P1 Function"),
        (lambda u: reconstruct(u, 0), "degree must be"),
        (lambda u: reconstruct(u, 2.5), "degree must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=message):
        call(nodal(square(), 0))
