"""Errors and Newton steps of the monotone scheme, against the paper and exact solutions."""

import firedrake as fd
import pytest
from common import ball, disk, may_be_far_off, run_case, slope, square
from paper_cases import CASES, LEVELS


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    "level", [5, 6, *(pytest.param(k, marks=pytest.mark.slow) for k in (7, 8))]
)
def test_errors_are_at_most_the_papers(name, level):
    case = CASES[name]
    error, report = run_case(name, square(2**level), case.scales(level), ma_locate="auto")
    assert error <= 1.05 * case.errors[LEVELS.index(level)]
    assert report.newton_steps <= 12


@may_be_far_off
def test_first_order_on_the_disk():
    sizes = 0.1, 0.05, 0.025
    errors = [run_case("smooth", disk(h))[0] for h in sizes]
    assert slope(sizes, errors) > 0.9 and errors[-1] < 1e-2


@may_be_far_off
@pytest.mark.parametrize(("h", "reference"), [(0.2, 1.1e-1), (0.15, 8.5e-2), (0.1, 5.7e-2)])
def test_ball(h, reference):
    error, report = run_case("smooth", ball(h))
    assert error <= 1.2 * reference and report.newton_steps <= 10


def test_cube():
    error, report = run_case("smooth", fd.UnitCubeMesh(16, 16, 16))
    assert error <= 1.2 * 2.1e-2 and report.newton_steps <= 10
