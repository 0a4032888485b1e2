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
    round_mesh,
    space,
    square,
    values,
)
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from firedrake_ma import DataError, TwoScaleOperator, convex_envelope, domains
from firedrake_ma.envelope.faces import lower_on_faces
from firedrake_ma.envelope.solver import EnvelopeSolver


def envelope(mesh, w, **scales):
    return values(convex_envelope(nodal(mesh, w), **scales, solver_parameters=DIRECT))


def lower_hull(x, w):
    planes = ConvexHull(np.column_stack([x, w])).equations
    planes = planes[planes[:, -2] < -1e-6]
    return ((x @ planes[:, :-2].T + planes[:, -1]) / -planes[:, -2]).max(axis=1)


def wavy(x):
    return norm2(x) + 0.2 * np.sin(5 * x[:, 0]) * np.cos(4 * x[:, -1])


@pytest.mark.parametrize(("h", "reference"), [(0.08, 1.7e-3), (0.04, 5.1e-4), (0.02, 1.5e-4)])
def test_radial_double_well(h, reference):
    well = norm2(points(disk(h))) - 0.25
    assert abs(envelope(disk(h), well**2) - np.maximum(well, 0) ** 2).max() <= reference


def test_with_a_given_delta_each_node_touches_w_or_is_flat_in_some_direction():
    u = nodal(disk(), envelope(disk(), wavy, delta=0.3))
    bending = values(TwoScaleOperator(space(disk()), delta=0.3).apply(u))
    assert abs(np.minimum(bending, wavy(points(disk())) - values(u))).max() < 1e-6


def test_result_is_convex_and_below_w_which_is_kept(dim):
    mesh = round_mesh(dim)
    rough = np.random.default_rng(0).normal(size=len(points(mesh)))
    w = nodal(mesh, rough)
    u = convex_envelope(w)
    assert operator(dim).is_convex(u) and not operator(dim).is_convex(w)
    assert (values(u) <= rough).all() and np.array_equal(values(w), rough)


def test_result_is_nowhere_above_w_by_the_solvers_tolerance():
    """Newton takes this guess as it is."""
    w = nodal(disk(), wavy)
    solver = EnvelopeSolver(w, solver_parameters=DIRECT)
    solver.solve()
    assert solver.solve(nodal(disk(), values(solver.envelope) + 1e-12)).newton_steps == 0
    assert (values(solver.envelope) <= values(w)).all()


@pytest.mark.parametrize("w", [norm2, lambda x: abs(x[:, 0] - 0.3), lambda x: x[:, 1] + 2])
@pytest.mark.parametrize("make", [disk, ball, square])
def test_convex_function_is_unchanged(make, w):
    assert np.allclose(envelope(make(), w), w(points(make())), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("make", "sizes"), [(disk, (0.1, 0.025)), (square, (16, 64))])
def test_approaches_qhulls_lower_hull_from_above(make, sizes):
    x = [points(make(size)) for size in sizes]
    coarse, fine = (
        envelope(make(s), wavy) - lower_hull(p, wavy(p)) for s, p in zip(sizes, x, strict=True)
    )
    assert fine.min() > -1e-7 and fine.max() < min(0.65 * coarse.max(), 0.02)


def test_gap_to_qhulls_lower_hull_shrinks_in_3d():
    gaps = []
    for h in (0.2, 0.14, 0.1):
        x = points(ball(h))
        excess = envelope(ball(h), wavy) - lower_hull(x, wavy(x))
        assert excess.min() > -1e-7
        gaps.append(excess.max())
    assert gaps[0] > gaps[1] > gaps[2] and gaps[2] <= 0.026, gaps


@pytest.mark.parametrize("precision", ["f4", "f8"])
def test_tilted_flat_faces_keep_a_convex_w_and_lower_a_concave_one(precision):
    """On the boundary alone, so that many turns of the box can be tried."""
    mesh = domains.box(1, 1, 1, h=0.15)
    upright = points(mesh)[~inside(mesh)]
    for turn in Rotation.random(12, random_state=0):
        x = turn.apply(upright).astype(precision).astype(float)
        for w in (abs(x[:, 0] - 0.1), norm2(x)):
            assert (w - lower_on_faces(x, w).values).max() < 1e-5
        assert abs(lower_on_faces(x, -norm2(upright)).values + 0.75).max() < 1e-5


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
