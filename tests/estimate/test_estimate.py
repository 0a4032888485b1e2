"""The automatic order, and the estimate of the error."""

import firedrake as fd
import numpy as np
import pytest
import sweep
from common import ball, disk, may_be_far_off, norm2, points, run_case, solve, square
from sweep_problems import Problem

from firedrake_ma import DataError, MongeAmpereSolver


@pytest.mark.parametrize("order", [1, 2, 4, 6, "auto"])
@pytest.mark.parametrize("make", [lambda: square(32), lambda: disk(0.06)], ids=["square", "disk"])
def test_estimate_is_close_on_smooth_data(make, order):
    error, report = run_case("smooth", make(), ma_order=order, ma_estimate=True)
    assert 0.7 < report.accuracy / error < 1.5
    assert report.order == (6 if order == "auto" else order)


@may_be_far_off
@pytest.mark.parametrize("order", [1, 2, 4])
def test_estimate_in_3d(order):
    error, report = run_case("smooth", ball(0.2), ma_order=order, ma_estimate=True)
    assert 1 / 3 < report.accuracy / error < 3


@pytest.mark.parametrize("order", [1, 2, 4])
def test_estimate_leaves_the_solution_as_it_is_and_is_off_by_default(order):
    plain, before = solve(disk(), 1, lambda x: np.exp(x[:, 0]), ma_order=order)
    found, after = solve(disk(), 1, lambda x: np.exp(x[:, 0]), ma_order=order, ma_estimate=None)
    assert np.array_equal(found, plain)
    assert before.accuracy is None and after.accuracy > 0
    assert (after.order, after.error_estimate) == (before.order, before.error_estimate)


def test_auto_notices_a_kink_along_the_mesh_and_keeps_the_exact_order_one():
    exact = abs(points(square(24)).sum(axis=1) - 1)
    found, report = solve(square(24), 0, exact, ma_order="auto")
    assert report.order == 1 and abs(found - exact).max() < 1e-7
    assert abs(solve(square(24), 0, exact, ma_order=2)[0] - exact).max() > 1e-2


def test_auto_stops_raising_the_order_once_that_does_not_pay():
    quadratic = solve(disk(), 1, lambda x: norm2(x) / 2, ma_order="auto")[1]
    assert "order4" in quadratic.timings and "order6" not in quadratic.timings
    made = Problem("triangle", 0.15, "unbounded").made()
    report = MongeAmpereSolver(made, solver_parameters={"ma_order": "auto"}).solve()
    assert report.order == 2 and "order6" not in report.timings


@pytest.mark.parametrize(
    "problem",
    [
        Problem("square grid", 1 / 48, "source on a disk"),
        Problem("box", 0.2, "narrow source"),
        Problem("graded disk", 0.06, "power"),
        Problem("square grid", 1 / 48, "steep side"),
    ],
    ids=["jump", "spike", "cusp", "unbounded"],
)
def test_estimate_allows_for_what_the_nodes_miss_of_f(problem):
    assert sweep.solve(problem.made(seed=2), 4).tracking > 1 / 3


@pytest.mark.parametrize("angle", [0.3, 0.5])
def test_estimate_of_order_one_covers_a_kink_whose_error_order_two_shares(angle):
    """The distance between the two orders is only 0.7 of the error here."""
    exact = abs(points(disk()) @ (np.cos(angle), np.sin(angle)) - 0.45)
    found, report = solve(disk(), 0, exact, ma_estimate=True)
    assert 1 < report.accuracy / abs(found - exact).max() < 1.3


def test_estimate_is_infinite_without_a_second_stage_and_takes_only_flags():
    report = solve(disk(), 1, norm2, ma_estimate=True, order2_snes_max_it=1)[1]
    assert (report.order, report.accuracy) == (1, np.inf)
    with pytest.raises(DataError, match="ma_estimate must be true or false"):
        solve(fd.UnitSquareMesh(2, 2), 1, 0, ma_estimate="maybe")
