"""The unit disk carries a cap of any Gauss curvature below 1. The low orders lose it sooner."""

import re

import firedrake as fd
import numpy as np
import pytest
from common import DIRECT, disk, norm2, points, space, values

from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver, MongeAmpereWarning


def cap(h, curvature=0.98, **options):
    """The error as a share of u's range, and the report."""
    u = fd.Function(space(disk(h)))
    f = fd.Constant(curvature) * (1 + fd.dot(fd.grad(u), fd.grad(u))) ** 2
    solver = MongeAmpereSolver(MongeAmpereProblem(u, f, 0), solver_parameters=DIRECT | options)
    report = solver.solve()
    exact = np.sqrt(1 / 0.98 - 1) - np.sqrt(1 / 0.98 - norm2(points(disk(h))))
    return abs(values(u) - exact).max() / np.ptp(exact), report


@pytest.mark.parametrize("h", [0.06, pytest.param(0.03, marks=pytest.mark.slow)])
def test_higher_orders_pass_over_those_without_a_root_and_do_not_warn(h):
    error, report = cap(h, ma_order="auto")
    assert report.order == 6 and error < h / 4 and error / 3 < report.accuracy < 10 * error


def test_warning_of_order_one_gives_a_true_figure():
    with pytest.warns(MongeAmpereWarning) as caught:
        error, _ = cap(0.06)
    (figure,) = re.findall(r"by about (\d+)%", " ".join(str(each.message) for each in caught))
    assert 0.5 < int(figure) / 100 / error < 2


@pytest.mark.parametrize("curvature", [1.05, 1.5])
def test_curvature_without_a_solution_is_not_passed_in_silence(curvature):
    with pytest.raises((fd.ConvergenceError, MongeAmpereWarning), match="may have no solution"):
        cap(0.1, curvature, ma_order="auto")
