"""Steps and point location."""

import firedrake as fd
import numpy as np
import pytest
from common import (
    counting,
    inside,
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
from scipy.sparse import coo_matrix

from firedrake_ma import DataError, TwoScaleOperator, evaluate
from firedrake_ma.geometry import vom
from firedrake_ma.operator import current_stencil
from firedrake_ma.scheme import locate


def weight_matrix(stencil):
    weights = stencil.full_weights().ravel()
    rows = np.arange(len(weights)) // (stencil.geometry.dim + 1)
    return coo_matrix((weights, (rows, stencil.vertices.ravel()))).tocsr()


@pytest.mark.parametrize("structured", [False, True])
def test_walk_and_batched_vertex_only_mesh_give_the_same_weights(dim, structured, monkeypatch):
    monkeypatch.setattr(vom, "BATCH", 3000)
    mesh = round_mesh(dim)
    if structured:
        mesh = square() if dim == 2 else fd.UnitCubeMesh(4, 4, 4)
    tolerance = mesh.tolerance
    walked, found = (
        current_stencil(TwoScaleOperator(space(mesh), locate=how)) for how in ("direct", "vom")
    )
    assert (walked.method, found.method) == ("direct", "vom")
    assert abs(weight_matrix(walked) - weight_matrix(found)).max() < 1e-9
    assert mesh.tolerance == tolerance


def test_weights_are_convex_and_reproduce_the_points(dim):
    stencil, x = current_stencil(operator(dim)), points(round_mesh(dim))
    arms = stencil.steps[:, :, None, None] * stencil.directions[:, None] * [[1], [-1]]
    wanted = x[stencil.geometry.interior, None, None] + arms
    assert stencil.full_weights().min() >= 0
    assert np.allclose(weight_matrix(stencil) @ x, wanted.reshape(-1, dim), rtol=0, atol=1e-12)


def test_default_scales_on_the_square():
    T, x = TwoScaleOperator(space(square(32)), locate="direct"), points(square(32))
    to_boundary = np.minimum(x, 1 - x).min(axis=1)[inside(square(32))]
    assert T.delta == pytest.approx(32**-0.5) and T.bases.shape == (6, 2, 2)
    assert np.allclose(current_stencil(T).steps[:, 0], np.minimum(32**-0.5, to_boundary))


def test_delta_may_be_a_function_and_is_read_afresh():
    delta = nodal(square(), lambda x: 0.125 + x[:, 0] / 8)
    T = TwoScaleOperator(space(square()), delta=delta, bases=1, locate="direct")
    u, centre = nodal(square(), lambda x: norm2((x - 0.5) ** 2)), norm2(points(square()) - 0.5) == 0
    assert values(T.apply(u))[centre] == pytest.approx((2 * (3 / 16) ** 2) ** 2)
    delta.assign(0.25)
    assert values(T.apply(u))[centre] == pytest.approx((2 * 0.25**2) ** 2)
    assert not values(T.apply(u))[~inside(square())].any()


def test_auto_walks_above_a_quarter_million_points():
    assert [locate.choose("auto", n) for n in (250_000, 250_001)] == ["vom", "direct"]
    assert locate.choose("vom", 1e9) == "vom"


def test_evaluate_interpolates_inside_and_takes_the_closest_boundary_point_outside(dim):
    mesh = square() if dim == 2 else fd.UnitCubeMesh(3, 3, 3)
    gradient, where = np.arange(1.0, dim + 1), np.random.default_rng(0).uniform(-1, 2, (5, 40, dim))
    u = nodal(mesh, lambda x: x @ gradient)
    assert np.allclose(evaluate(u, where), where.clip(0, 1) @ gradient)
    assert evaluate(u, [0.3] * dim) == pytest.approx(0.3 * gradient.sum())
    assert evaluate(u, []).shape == (0,)


@pytest.mark.parametrize("where", [[1, 2, 3], [[np.nan, 0]], "here"])
def test_evaluate_refuses_what_are_not_points(where):
    with pytest.raises(DataError, match="points must be"):
        evaluate(nodal(square(), 0), where)


def test_default_scales_on_the_cube():
    T = TwoScaleOperator(space(fd.UnitCubeMesh(9, 9, 9)), locate="direct")
    assert (T.delta, T.theta) == pytest.approx((1 / 3, 1.6 / 3))


@pytest.mark.parametrize(
    ("options", "searches"),
    [
        ({}, 1),
        ({"ma_estimate": True}, 1),
        ({"ma_order": 2}, 0),
        ({"ma_order": "auto"}, 0),
        ({"ma_order": 2, "ma_locate": "vom"}, 2),
    ],
)
def test_auto_takes_vertex_only_mesh_for_the_stencil_of_order_1_alone(options, searches):
    with counting("MALocateVOM") as count:
        solve(square(8), 1, norm2, **{"ma_locate": "auto"} | options)
    assert count() == searches
