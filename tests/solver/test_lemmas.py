"""The paper's lemmas on the discrete problem, on unstructured meshes in 2D and 3D."""

import numpy as np
import pytest
from common import (
    inside,
    may_be_far_off,
    nodal,
    norm2,
    operator,
    points,
    round_mesh,
    solve,
    space,
    square,
    values,
)
from hypothesis import given
from hypothesis import strategies as st

from firedrake_ma import MeshError, boundary_barrier, interior_barrier
from firedrake_ma.operator import current_stencil

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
SLACK = 1e-7


def T(dim, u):
    mesh = round_mesh(dim)
    return values(operator(dim).apply(nodal(mesh, u)))[inside(mesh)]


def random_convex(dim, rng):
    """A quadratic of random rank, plus a maximum of planes."""
    x = points(round_mesh(dim))
    planes = x @ rng.normal(size=(dim, 3)) + rng.normal(size=3)
    return norm2(x @ rng.normal(size=(dim, rng.integers(dim + 1)))) + planes.max(axis=1)


def random_data(dim, rng):
    """A rough f that vanishes in places, and a wavy g."""
    x = points(round_mesh(dim))
    return np.maximum(rng.normal(1, 2, len(x)), 0), np.sin(x @ rng.normal(0, 2, dim))


@given(generators, st.sampled_from([0, 1e-3, 1e-2, 1]))
def test_discrete_convexity_if_and_only_if_T_is_nonnegative(dim, rng, noise):
    u = random_convex(dim, rng)
    u += noise * rng.normal(size=len(u))
    least, found = current_stencil(operator(dim)).second_differences(u).min(axis=1), T(dim, u)
    clear = abs(least) > 1e-9
    assert np.array_equal(found[clear] >= 0, least[clear] >= 0)
    convex = operator(dim).is_convex(nodal(round_mesh(dim), u), tolerance=0)
    assert convex == (found.min() > -1e-9)
    assert convex or noise


@given(generators, st.sampled_from([0, 0.1]))
def test_monotonicity(dim, rng, noise):
    """Where u − w is largest, T[w] ≥ T[u]."""
    u = random_convex(dim, rng)
    u += noise * rng.normal(size=len(u))
    raised = rng.random(len(u)) < rng.choice([0.01, 0.3])
    w = u + raised * rng.random(len(u)) - rng.normal()
    touching = ~raised[inside(round_mesh(dim))]
    assert (T(dim, w) - T(dim, u))[touching].min() > -1e-8


@may_be_far_off
@given(generators)
def test_comparison_principle(dim, rng):
    f, g = random_data(dim, rng)
    more, less = rng.random((2, len(f))) * (rng.random((2, len(f))) < 0.1)
    below, above = (solve(round_mesh(dim), *data)[0] for data in ((f + more, g - less), (f, g)))
    assert (below - above).max() < SLACK < (above - below).max()


@may_be_far_off
@given(generators)
def test_uniqueness_from_different_starts(dim, rng):
    mesh, (f, g) = round_mesh(dim), random_data(dim, rng)
    starts = None, nodal(mesh, rng.normal(0, 10, len(f))), nodal(mesh, lambda x: -5 * norm2(x))
    assert np.ptp([solve(mesh, f, g, guess=start)[0] for start in starts], axis=0).max() < SLACK


@may_be_far_off
@given(generators, st.integers(-3, 3))
def test_stability_bound(dim, rng, power):
    mesh, (f, g) = round_mesh(dim), random_data(dim, rng)
    f, edge = 10.0**power * f, g[~inside(mesh)]
    u = solve(mesh, f, g)[0]
    assert edge.min() - f.max() ** (1 / dim) / 2 - SLACK <= u.min()
    assert u.max() <= edge.max() + SLACK


@may_be_far_off
@given(generators, st.integers(-6, 0), st.sampled_from([0, 1e-3, 0.1]))
def test_continuous_dependence_on_f_and_g(dim, rng, power, change):
    mesh, (f, g) = round_mesh(dim), random_data(dim, rng)
    df, dg = 10.0**power * rng.random(len(f)), change * rng.uniform(-1, 1, len(f))
    distance = abs(solve(mesh, f + df, g + dg)[0] - solve(mesh, f, g)[0]).max()
    assert distance <= df.max() ** (1 / dim) / 2 + change + SLACK


@may_be_far_off
@given(generators)
def test_invariance_under_adding_an_affine_function(dim, rng):
    mesh, (f, g) = round_mesh(dim), random_data(dim, rng)
    plane = points(mesh) @ rng.normal(0, 10, dim) + rng.normal(0, 10)
    assert np.allclose(T(dim, g + plane), T(dim, g), rtol=0, atol=1e-8)
    assert abs(solve(mesh, f, g + plane)[0] - plane - solve(mesh, f, g)[0]).max() < SLACK


@given(st.floats(0.01, 100))
def test_interior_barrier(dim, bound):
    mesh = round_mesh(dim)
    q = values(interior_barrier(space(mesh), bound))
    assert T(dim, q).min() >= bound * (1 - 1e-9)
    assert q.max() <= 1e-12 and -q.min() <= 0.55 * bound ** (1 / dim)


@given(generators, st.floats(0.01, 100))
def test_boundary_barrier(dim, rng, bound):
    mesh = round_mesh(dim)
    x = points(mesh)
    z = x[rng.choice(np.flatnonzero(~inside(mesh)))]
    p = values(boundary_barrier(space(mesh), z, bound))
    assert T(dim, p).min() >= bound * (1 - 1e-9)
    assert p[~inside(mesh)].max() <= 1e-9
    assert (abs(p) <= bound ** (1 / dim) * (np.sqrt(norm2(x - z)) + 1e-6)).all()


def test_a_flat_side_has_no_boundary_barrier():
    with pytest.raises(MeshError, match=r"flat at \(0.5, 0\)"):
        boundary_barrier(space(square()), (0.5, 0))
