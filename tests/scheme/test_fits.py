"""The compiled fits, against the same method in NumPy."""

import math

import firedrake as fd
import numpy as np
import pytest
from common import ball, disk, norm2, points, space

from firedrake_ma import domains
from firedrake_ma.geometry.metric import metric
from firedrake_ma.geometry.triangulation import Triangulation
from firedrake_ma.scheme import fits


def geometry_of(dim):
    return Triangulation(space(disk() if dim == 2 else ball(0.2)))


def fitted_by_numpy(x, node, T, degree, u):
    """The coefficients of the first fit that is tried, and the map from x to their y."""
    distances = np.linalg.norm((x - x[node]) @ T.T, axis=1)
    count = int(2.5 * math.comb(degree + x.shape[1], degree))
    S = T / np.sort(distances)[count + 1]
    y = (x - x[node]) @ S.T
    taper = np.maximum(1 - norm2(y), 0) ** 3
    matrix = taper[:, None] * fits.monomials(y, degree)
    return np.linalg.lstsq(matrix, taper * (u - u[node]))[0], S


def derivatives_by_numpy(coefficients, S):
    dim = len(S)
    upper = np.triu_indices(dim)
    half = np.zeros((dim, dim))
    half[upper] = coefficients[dim : dim + len(upper[0])]
    return np.concatenate([S.T @ coefficients[:dim], (S.T @ (half + half.T) @ S)[upper]])


@pytest.mark.parametrize("degree", [4, 6])
def test_weights_and_polynomials_match_numpy(dim, degree):
    geometry = geometry_of(dim)
    x = geometry.points
    u = np.random.default_rng(0).normal(size=len(x))
    nodes = norm2(x).argsort()[:12].astype(np.int32)
    found = fits.fit(geometry, nodes, degree, stable=False).derivatives(u)
    for node, row, T in zip(nodes, found, metric(geometry)[nodes], strict=True):
        wanted = derivatives_by_numpy(*fitted_by_numpy(x, node, T, degree, u))
        assert np.allclose(row, wanted, rtol=0, atol=1e-8 * abs(wanted).max())
    if dim == 2:
        polynomials = fits.polynomials(geometry, u, degree)
        wanted, S = fitted_by_numpy(x, nodes[0], metric(geometry)[nodes[0]], degree, u)
        assert np.allclose(polynomials.coefficients[nodes[0]], wanted)
        assert np.allclose(polynomials.scales[nodes[0]], S)


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 4), (2, 6), (2, 8), (3, 2), (3, 4)])
def test_exact_for_polynomials_at_every_node(dim, degree):
    geometry = geometry_of(dim)
    a = np.random.default_rng(degree).normal(size=dim)
    t = geometry.points @ a + 0.3
    nodes = np.arange(len(t), dtype=np.int32)
    derivatives, degrees = fits.fit(geometry, nodes, degree, stable=False)
    gradients = np.outer(degree * t ** (degree - 1), a)
    curvature = degree * (degree - 1) * t ** (degree - 2)
    wanted = np.hstack([gradients, np.outer(curvature, np.outer(a, a)[np.triu_indices(dim)])])
    assert (degrees == degree).all()
    assert abs(derivatives(t**degree) - wanted).max() < 1e-8 * abs(wanted).max()


def test_metric_undoes_a_stretch(dim):
    mesh = fd.Mesh(geometry_of(dim).mesh.coordinates.copy(deepcopy=True))
    stretch = np.diag([5.0, 1, 2][:dim])
    mesh.coordinates.dat.data[:] = points(mesh) @ stretch
    T = metric(Triangulation(space(mesh)))
    assert np.allclose(np.linalg.det(T), 1)
    assert np.median(np.linalg.cond(T @ stretch)) < 1.3


def test_degree_falls_only_where_the_grading_is_steep():
    geometry = Triangulation(space(domains.box(1, 1, h=lambda x: 0.01 if x[0] < -0.3 else 0.08)))
    degrees = fits.fit(geometry, geometry.interior, 6, stable=True).degrees
    across = geometry.interior_points[:, 0]
    assert set(degrees) == {2, 4, 6}
    assert (degrees[(across < -0.42) | (across > 0.3)] == 6).all()
    assert (fits.fit(geometry, geometry.interior, 6, stable=False).degrees == 6).all()


def test_rows_and_transpose_are_those_of_the_map():
    geometry = geometry_of(2)
    derivatives = fits.fit(geometry, geometry.interior, 4, stable=True).derivatives
    rng = np.random.default_rng(0)
    u = rng.normal(size=geometry.owned)
    factors = rng.normal(size=(len(geometry.interior), 6))
    rows = derivatives.rows(factors[:, :5].copy(), factors[:, 5].copy())
    found = np.add.reduceat(rows.entries * u[rows.columns], rows.starts[:-1])
    wanted = (derivatives(u) * factors[:, :5]).sum(axis=1) + factors[:, 5] * u[geometry.interior]
    assert np.allclose(found, wanted)
    product = np.vdot(derivatives(u), factors[:, :5])
    assert derivatives.transposed(factors[:, :5]) @ u == pytest.approx(product)
