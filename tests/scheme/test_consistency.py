"""The three terms of the consistency error, each alone, and uniform convergence."""

import numpy as np
import pytest
from common import ball, disk, may_be_far_off, nodal, norm2, points, slope, solve, space, values
from scipy.spatial.transform import Rotation

from firedrake_ma import TwoScaleOperator, evaluate
from firedrake_ma.scheme import directions


def fine(dim):
    return disk(0.025) if dim == 2 else ball(0.1)


def central_T(mesh, u, **scales):
    """T[u] at the nodes so near the centre that no step is shortened, and those nodes."""
    T, x = TwoScaleOperator(space(mesh), locate="direct", **scales), points(mesh)
    central = norm2(x) < 0.25**2
    return values(T.apply(nodal(mesh, u)))[central], x[central]


def test_error_is_of_second_order_in_delta(dim):
    """The axes are eigenvectors of this Hessian, so θ plays no part, and h/δ is small."""
    deltas, errors = np.array([0.5, 0.6, 0.7]), []
    for delta in deltas:
        T, x = central_T(
            fine(dim),
            lambda x: x[:, 0] ** 4 + norm2(x[:, 1:]) / 2,
            delta=delta,
            bases=[np.eye(dim)],
        )
        errors.append((T - 12 * x[:, 0] ** 2).mean())
    assert slope(deltas, errors) == pytest.approx(2, abs=0.3)


def test_error_is_of_second_order_in_h_over_delta(dim):
    """Differences of |x|²/2 are exact, in every basis; only interpolation is left."""

    def error(mesh, delta):
        return np.log(central_T(mesh, lambda x: norm2(x) / 2, delta=delta, theta=0.5)[0]).mean()

    deltas = np.geomspace(0.25, 0.7, 9)
    assert slope(deltas, [error(fine(dim), d) for d in deltas]) == pytest.approx(-2, abs=0.2)
    sizes, make = ((0.1, 0.05, 0.025), disk) if dim == 2 else ((0.2, 0.15, 0.1), ball)
    assert slope(sizes, [error(make(h), 0.7) for h in sizes]) == pytest.approx(2, abs=0.35)


def test_error_is_of_second_order_in_theta(dim):
    """On quadratics, against the basis of eigenvectors, which has no error from θ."""
    turns = directions.planar(23) if dim == 2 else Rotation.random(100, random_state=0).as_matrix()
    thetas = np.pi / (4 * np.array([2, 4, 6])) if dim == 2 else np.geomspace(0.5, 0.2, 6)
    mesh = disk(0.025) if dim == 2 else ball(0.15)
    eigenvalues, central = np.array([1.0, 2.0, 4.0][:dim]), norm2(points(mesh)) < 0.25**2
    quadratics = [nodal(mesh, (points(mesh) @ Q.T) ** 2 @ eigenvalues / 2) for Q in turns]

    def applied(**scales):
        T = TwoScaleOperator(space(mesh), delta=0.7, locate="direct", **scales)
        return np.array([values(T.apply(q))[central].mean() for q in quadratics])

    best = applied(bases=turns)
    errors = [(applied(theta=theta) - best).mean() for theta in thetas]
    assert slope(thetas, errors) == pytest.approx(2, abs=0.4)


def radius(x):
    return np.sqrt(norm2(x))


SOLUTIONS = {
    "smooth": (
        lambda x: np.exp(norm2(x) / 2),
        lambda x: (1 + norm2(x)) * np.exp(x.shape[1] * norm2(x) / 2),
    ),
    "Hessian jumps": (
        lambda x: np.maximum(radius(x) - 0.4, 0) ** 2 / 2,
        lambda x: (1 - 0.4 / np.maximum(radius(x), 0.4)) ** (x.shape[1] - 1),
    ),
}


def uniform_errors(dim, exact, f):
    """The sizes, and the errors at points that are no nodes, some outside the mesh."""
    sizes, make = ((0.2, 0.05, 0.0125), disk) if dim == 2 else ((0.3, 0.2, 0.1), ball)
    samples = np.random.default_rng(0).normal(size=(3000, dim))
    samples /= np.maximum(radius(samples), 1.5)[:, None]
    solutions = [nodal(make(h), solve(make(h), f, exact)[0]) for h in sizes]
    return sizes, [abs(evaluate(u, samples) - exact(samples)).max() for u in solutions]


@may_be_far_off
@pytest.mark.parametrize("name", SOLUTIONS)
def test_uniform_convergence(dim, name):
    sizes, errors = uniform_errors(dim, *SOLUTIONS[name])
    assert errors[0] > errors[1] > errors[2] and slope(sizes, errors) > 0.7


@may_be_far_off
def test_uniform_convergence_at_a_kink(dim):
    """The error follows the angle between the kink and the net, θ ~ √h at worst."""
    runs = [
        uniform_errors(dim, lambda x, t=t: abs(x[:, :2] @ (np.cos(t), np.sin(t)) - 0.2), 0)
        for t in (0.1, 0.3, 0.5, 0.7)
    ]
    errors = np.max([errors for _, errors in runs], axis=0)
    assert errors[0] > errors[1] > errors[2] and slope(runs[0][0], errors) > 0.4
