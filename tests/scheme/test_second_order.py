import numpy as np
import pytest
from common import (
    ROOT,
    ball,
    disk,
    jacobian_defect,
    may_be_far_off,
    norm2,
    points,
    round_mesh,
    run_case,
    slope,
    solve,
    solver_for,
    square,
)

from firedrake_ma import MongeAmpereWarning, domains


@pytest.mark.parametrize(
    ("make", "sizes"),
    [(lambda h: square(round(1 / h)), (1 / 32, 1 / 64, 1 / 128)), (disk, (0.1, 0.05, 0.025))],
    ids=["square", "disk"],
)
def test_rate_two(make, sizes):
    assert slope(sizes, [run_case("smooth", make(h), ma_order=2)[0] for h in sizes]) >= 1.9


@pytest.mark.parametrize(
    ("name", "make", "target"),
    [
        ("smooth", lambda: square(128), 1e-5),
        ("degenerate", lambda: square(128), 6e-5),
        ("smooth", lambda: ball(0.1), 6e-3),
    ],
)
def test_error_targets(name, make, target):
    error, report = run_case(name, make(), ma_order=2)
    assert error <= target and report.order == 2


def test_grading_resolves_the_unbounded_gradient():
    mesh = domains.load(ROOT / "meshes/graded_square.geo")
    assert len(points(mesh)) <= 5000
    assert run_case("unbounded", mesh, ma_order=2)[0] <= 1e-4


def test_quadratics_are_exact(dim):
    rng, x = np.random.default_rng(dim), points(round_mesh(dim))
    for _ in range(4):
        root = np.eye(dim) + 0.3 * rng.normal(size=(dim, dim))
        exact = norm2(x @ root) / 2 + x @ rng.normal(size=dim)
        found = solve(round_mesh(dim), np.linalg.det(root) ** 2, exact, ma_order=2)[0]
        assert abs(found - exact).max() < 1e-8


@may_be_far_off
def test_estimate_tracks_the_error_of_order_one(dim):
    error, report = run_case("smooth", round_mesh(dim))
    assert report.error_estimate is None
    assert run_case("smooth", round_mesh(dim), ma_order=2)[1].error_estimate == pytest.approx(
        error, rel=0.3
    )


def test_second_stage_has_its_own_options_and_a_true_jacobian(dim):
    x = points(round_mesh(dim))
    solver = solver_for(round_mesh(dim), 1, norm2, ma_order=2, order2_ksp_type="tfqmr")[1]
    solver.solve()
    assert (solver.snes.ksp.getType(), solver._orders.newton(2).snes.ksp.getType()) == (
        "bcgs",
        "tfqmr",
    )
    state = norm2(x) + 0.01 * np.random.default_rng(0).normal(size=len(x))
    assert jacobian_defect(solver._orders.newton(2), state) < 1e-6


def test_unconverged_stage_falls_back_to_the_monotone_solution():
    with pytest.warns(MongeAmpereWarning, match="did not converge"):
        found, report = solve(disk(), 1, norm2, ma_order=2, order2_snes_max_it=1)
    assert np.array_equal(found, solve(disk(), 1, norm2)[0])
    assert (report.order, report.error_estimate) == (1, None)


@may_be_far_off
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_failed_acceptance_test_falls_back_whatever_the_units(unit):
    """One basis cannot see this diagonal valley, so the two stages lie far apart."""
    data = square(128), 0.01 * unit**2, lambda x: unit * (x[:, 0] - x[:, 1]) ** 2, {"bases": 1}
    with pytest.warns(MongeAmpereWarning, match="outside the band"):
        found, report = solve(*data, ma_order=2)
    assert np.array_equal(found, solve(*data)[0]) and report.order == 1
