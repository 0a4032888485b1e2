"""Where Newton starts."""

import firedrake as fd
import pytest
from common import DIRECT, counting, disk, may_be_far_off, nodal, norm2, solve

from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver


def deepest_start(make_f, **options):
    u = nodal(disk(), 0)
    problem = MongeAmpereProblem(u, make_f(u), 0)
    solver = MongeAmpereSolver(problem, solver_parameters=DIRECT | options)
    depths = []
    solver.snes.setMonitor(lambda snes, *_: depths.append(snes.getSolution().min()[1]))
    solver.solve()
    return depths[0]


def test_papers_guess_has_the_laplacian_root_two_f():
    assert deepest_start(lambda u: 1, ma_residual="product") == pytest.approx(
        -(2**0.5) / 4, rel=0.01
    )


@may_be_far_off
def test_guess_is_pulled_back_where_f_falls_steeply_below_the_plane():
    """With f as it is at u = 0, the Poisson solution is 50 deep."""
    assert -5 < deepest_start(lambda u: 1e4 * fd.exp(10 * u)) < 0


def test_guess_is_swept_twice():
    with counting("MASweep") as sweeps:
        solve(disk(), 1, norm2, snes_linesearch_type="none")
    assert sweeps() == 2
