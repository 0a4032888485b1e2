import firedrake as fd
import numpy as np
import pytest
from common import (
    DIRECT,
    ball,
    disk,
    inside,
    nodal,
    norm2,
    operator,
    points,
    ring_disk,
    round_mesh,
    square,
    values,
)
from scipy.spatial import ConvexHull

from firedrake_ma import DataError, convex_envelope


def envelope(mesh, w):
    return values(convex_envelope(nodal(mesh, w), solver_parameters=DIRECT))


def lower_hull(x, w):
    planes = ConvexHull(np.column_stack([x, w])).equations
    planes = planes[planes[:, -2] < -1e-6]
    return ((x @ planes[:, :-2].T + planes[:, -1]) / -planes[:, -2]).max(axis=1)


def wavy(x):
    return norm2(x) + 0.2 * np.sin(5 * x[:, 0]) * np.cos(4 * x[:, -1])


@pytest.mark.parametrize(("rings", "reference"), [(16, 1.7e-3), (32, 5.1e-4), (64, 1.5e-4)])
def test_radial_double_well(rings, reference):
    mesh = ring_disk(rings)
    well = norm2(points(mesh)) - 0.25
    assert abs(envelope(mesh, well**2) - np.maximum(well, 0) ** 2).max() <= 1.2 * reference


def test_result_is_convex_and_below_w_which_is_kept(dim):
    mesh = round_mesh(dim)
    rough = np.random.default_rng(0).normal(size=len(points(mesh)))
    w = nodal(mesh, rough)
    u = convex_envelope(w)
    assert operator(dim).is_convex(u) and not operator(dim).is_convex(w)
    assert (values(u) <= rough).all() and np.array_equal(values(w), rough)


@pytest.mark.parametrize("w", [norm2, lambda x: abs(x[:, 0] - 0.3), lambda x: x[:, 1] + 2])
@pytest.mark.parametrize("make", [disk, ball, square])
def test_convex_function_is_unchanged(make, w):
    assert np.allclose(envelope(make(), w), w(points(make())), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "make",
    [lambda: (disk(), disk(0.025)), lambda: (square(), square(64)), lambda: (ball(), ball(0.1))],
    ids=["disk", "square", "ball"],
)
def test_approaches_qhulls_lower_hull(make):
    coarse, fine = (
        abs(envelope(mesh, wavy) - lower_hull(points(mesh), wavy(points(mesh)))).max()
        for mesh in make()
    )
    assert fine < 0.65 * coarse and fine < (0.06 if make()[0].geometric_dimension == 3 else 0.02)


def test_flat_sides_lie_below_w(dim):
    mesh = square() if dim == 2 else fd.UnitCubeMesh(6, 6, 6)
    x = points(mesh)
    assert abs(envelope(mesh, -norm2(x)) + x.sum(axis=1)).max() < 1e-7
    edge = ~inside(mesh)
    assert abs(envelope(mesh, wavy) - lower_hull(x, wavy(x)))[edge].max() < 1e-9


def test_bad_input():
    with pytest.raises(DataError, match="w is not finite"):
        envelope(disk(), np.nan)
    with pytest.raises(DataError, match="w must be a scalar P1 Function"):
        convex_envelope(1.0)
    with pytest.raises(DataError, match="only ma_order 1"):
        convex_envelope(nodal(disk(), 0), solver_parameters={"ma_order": 2})
