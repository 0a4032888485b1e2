"""Order 2 is exact for quadratics on any mesh, and not merely one root of its equations."""

import functools

import firedrake as fd
import numpy as np
import pytest
from common import inside, norm2, points, solve, space
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from firedrake_ma import domains
from firedrake_ma.core import internals

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@functools.cache
def arrays(name):
    mesh = {
        "crossed": lambda: fd.UnitSquareMesh(6, 6, diagonal="crossed"),
        "square": lambda: fd.UnitSquareMesh(14, 14),
        "cube": lambda: fd.UnitCubeMesh(5, 5, 5),
        "disk": lambda: domains.disk(h=0.12),
        "ball": lambda: domains.ball(h=0.3),
        "abrupt": lambda: domains.box(1, 1, h=lambda x: 0.01 if x[0] < -0.3 else 0.2),
        "abrupt 3D": lambda: domains.box(1, 1, 1, h=lambda x: 0.07 if x[0] < -0.3 else 0.35),
    }[name]()
    return points(mesh), space(mesh).cell_node_map().values, inside(mesh)


def rotation(rng, dim):
    return np.linalg.qr(rng.normal(size=(dim, dim))).Q


def assert_exact(x, cells, rng):
    mesh = internals.mesh_from_arrays(x, cells, fd.COMM_WORLD)
    dim = x.shape[1]
    root = rotation(rng, dim) * 10 ** rng.uniform(0, 0.7, dim)
    exact = norm2(points(mesh) @ root) / 2 + points(mesh) @ rng.normal(size=dim)
    found, report = solve(mesh, np.linalg.det(root) ** 2, exact, ma_order=2)
    assert report.order == 2
    assert abs(found - exact).max() < 1e-7 * np.ptp(exact)


@settings(max_examples=25)
@given(generators, st.sampled_from(["crossed", "square", "cube"]), st.integers(-14, -2))
def test_noisy_nodes(rng, name, power):
    x, cells, within = arrays(name)
    noise = 10.0**power * rng.uniform(-1, 1, x.shape)
    assert_exact(x + within[:, None] * noise, cells, rng)


@given(generators, st.sampled_from(["disk", "square", "ball"]))
def test_anisotropic_cells(rng, name):
    x, cells, _ = arrays(name)
    dim = x.shape[1]
    squash = np.append(1, 10 ** rng.uniform(-1.7, 0, dim - 1))
    assert_exact((x * squash) @ rotation(rng, dim), cells, rng)


@given(generators, st.sampled_from(["square", "cube"]))
def test_graded_lines_of_nodes(rng, name):
    x, cells, _ = arrays(name)
    knots = np.unique(x[:, 0].round(9))
    columns = []
    for axis in x.T:
        places = np.append(0, np.cumsum(30 ** rng.random(len(knots) - 1)))
        columns.append(np.interp(axis, knots, places / places[-1]))
    assert_exact(np.column_stack(columns), cells, rng)


@pytest.mark.parametrize("name", ["abrupt", "abrupt 3D"])
@settings(max_examples=4)
@given(generators)
def test_abrupt_grading(name, rng):
    assert_exact(*arrays(name)[:2], rng)


@given(generators)
@settings(max_examples=8)
def test_random_points(dim, rng):
    rim = rng.normal(size=(40 * dim, dim))
    within = rng.uniform(-1, 1, (250, dim))
    x = np.vstack([rim / norm2(rim)[:, None] ** 0.5, within[norm2(within) < 0.7]])
    assert_exact(x, Delaunay(x).simplices, rng)


def test_stretched_cells_with_a_stretched_quadratic():
    """Here every node's own weight has the right sign, but is too small."""
    mesh = fd.UnitSquareMesh(40, 5)
    for angle in np.linspace(0.1, 3, 8):
        along = points(mesh) @ (np.cos(angle), np.sin(angle))
        exact = norm2(points(mesh)) / 2 + 99 * along**2 / 2
        assert abs(solve(mesh, 100, exact, ma_order=2)[0] - exact).max() < 1e-6
