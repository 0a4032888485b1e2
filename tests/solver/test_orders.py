"""Orders 4 and 6."""

from functools import partial

import firedrake as fd
import numpy as np
import pytest
from common import (
    DIRECT,
    ball,
    disk,
    jacobian_defect,
    nodal,
    norm2,
    points,
    run_case,
    shared_out,
    slope,
    solve,
    square,
    values,
)
from scipy.spatial import KDTree

from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver, MongeAmpereWarning, domains
from firedrake_ma.core import memory


@pytest.mark.parametrize(
    ("make", "targets"),
    [
        (lambda: square(32), (3e-7, 3e-9)),
        (lambda: square(64), (2e-8, 1e-10)),
        (lambda: disk(0.06), (5e-6, 3e-8)),
        pytest.param(lambda: ball(0.1), (4e-5, 1e-6), marks=pytest.mark.slow),
    ],
    ids=["square 32", "square 64", "disk", "ball"],
)
def test_errors_on_the_smooth_case(make, targets):
    for order, target in zip((4, 6), targets, strict=True):
        error, report = run_case("smooth", make(), ma_order=order)
        assert error <= target and report.order == order


def cap(mesh):
    """A sphere of radius 2, by its Gauss curvature, with a factor in u that is 1 on it."""
    dim = mesh.geometric_dimension
    u = nodal(mesh, 0)
    exact = nodal(mesh, lambda x: -np.sqrt(4 - norm2(x)))
    f = (1 + fd.dot(fd.grad(u), fd.grad(u))) ** (dim / 2 + 1) / 2**dim * fd.exp(u - exact)
    return MongeAmpereProblem(u, f, exact)


def solved(problem, **options):
    solver = MongeAmpereSolver(problem, solver_parameters=DIRECT | options)
    assert solver.solve().order == options["ma_order"]
    return solver, abs(values(problem.u) - values(problem.g)).max()


@pytest.mark.parametrize("order", [4, 6])
def test_rate_with_a_source_that_depends_on_u_and_its_gradient(order):
    sizes = 0.1, 0.07, 0.05
    errors = [solved(cap(disk(h)), ma_order=order)[1] for h in sizes]
    assert slope(sizes, errors) > order - 0.6


def test_jacobian_matches_finite_differences(dim):
    mesh = disk() if dim == 2 else ball(0.2)
    solver, error = solved(cap(mesh), ma_order=4)
    assert error < solved(cap(mesh), ma_order=2)[1] / 8
    x = points(mesh)
    state = 0.3 * norm2(x) + 0.002 * np.random.default_rng(0).normal(size=len(x))
    assert jacobian_defect(solver._orders.newton(4), state) < 1e-6


def test_order_six_is_stable_beside_a_curved_3d_boundary():
    """Here a tenth of the first fits that are tried weigh their own node with the wrong sign."""
    error, report = run_case("smooth", ball(0.15), ma_order=6)
    assert report.order == 6 and error < 5e-5


def test_stretched_and_graded_meshes():
    stretched = fd.UnitSquareMesh(64, 16)
    graded = domains.disk(h=lambda x: 0.06 * (1.1 - x[0]))
    for mesh in (stretched, graded):
        errors = [run_case("smooth", mesh, ma_order=order)[0] for order in (2, 4, 6)]
        assert errors[0] > 8 * errors[1] > 64 * errors[2]


@pytest.mark.parametrize(
    ("mesh", "options", "kept", "message"),
    [
        (disk, {"order4_snes_max_it": 1}, 2, "fourth-order stage did not.*u is the second-order"),
        (disk, {"order6_ksp_max_it": 1}, 4, "sixth-order stage did not.*u is the fourth-order"),
        (lambda: square(6), {}, 4, "sixth-order stage needs more nodes"),
    ],
)
def test_stage_that_fails_leaves_the_order_below(mesh, options, kept, message):
    data = mesh(), lambda x: np.exp(x[:, 0]), norm2
    with pytest.warns(MongeAmpereWarning, match=message):
        found, report = solve(*data, ma_order=6, **options)
    assert report.order == kept
    assert np.array_equal(found, solve(*data, ma_order=kept)[0])


def test_stage_beyond_the_memory_leaves_the_order_below(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1.5e6)
    with pytest.warns(MongeAmpereWarning, match="sixth-order stage.*GB of memory"):
        assert run_case("smooth", disk(), ma_order=6)[1].order == 4


def estimated(make, h, order, comm):
    """The nodes, the solution, its error and the report."""
    problem = cap(make(h=h, comm=comm))
    options = DIRECT | {"ma_order": order, "ma_estimate": True}
    report = MongeAmpereSolver(problem, solver_parameters=options).solve()
    u = values(problem.u)
    return points(problem.u.function_space().mesh()), u, u - values(problem.g), report


@pytest.mark.parallel(2)
def test_ranks_give_the_one_rank_result():
    cases = [
        (domains.disk, lambda x: 0.07 * (1.3 - x[0]), 6),
        (domains.ball, 0.25, 4),
        (partial(domains.box, 1, 1), lambda x: 0.02 if x[0] < -0.3 else 0.2, 2),
    ]
    alone = shared_out([partial(estimated, *case, fd.COMM_SELF) for case in cases])
    for (make, h, order), (all_x, whole, error, expected) in zip(cases, alone, strict=True):
        x, parted, _, report = estimated(make, h, order, fd.COMM_WORLD)
        same = KDTree(all_x).query(x)[1]
        assert abs(parted - whole[same]).max() < 1e-3 * abs(error).max()
        assert report.order == expected.order == order
        assert report.accuracy == pytest.approx(expected.accuracy, rel=0.05)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_three_ranks_give_the_one_rank_result():
    test_ranks_give_the_one_rank_result()
