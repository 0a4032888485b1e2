"""A result that is far off is never silent, and a close one never warns."""

import warnings

import firedrake as fd
import numpy as np
import pytest
import sweep
from common import DIRECT, ball, disk, nodal, norm2, points, run_case, solve, square, values
from firedrake.petsc import PETSc
from sweep_problems import Problem, radial

from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver, MongeAmpereWarning, domains
from firedrake_ma.solver import acceptance


def gaussian(mesh, width):
    """f and the exact solution, centred in the unit square or cube."""
    x = points(mesh)
    exact, f = radial(lambda r: np.exp(-((r / width) ** 2)), norm2(x - 0.5) ** 0.5, x.shape[1])
    return f, exact


def thin_ellipse():
    mesh = domains.ellipse(1, 0.03, h=0.006)
    return mesh, 1, 0.03 * (norm2(points(mesh) / (1, 0.03)) - 1) / 2


def share(found, exact):
    return abs(found - exact).max() / np.ptp(exact)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: (square(64), *gaussian(square(64), 0.04)), "f varies within the wide step"),
        (thin_ellipse, "the domain is too thin"),
    ],
    ids=["narrow source", "thin ellipse"],
)
def test_order_one_warns_with_cause_and_cure_and_order_two_is_accepted(make, cause):
    mesh, f, exact = make()
    with pytest.warns(MongeAmpereWarning, match=f"far off.*{cause}.*ma_order 2"):
        assert share(solve(mesh, f, exact)[0], exact) > 0.2
    found, report = solve(mesh, f, exact, ma_order=2)
    assert report.order == 2 and share(found, exact) < 0.01


def test_order_two_is_accepted_where_order_one_is_far_too_flat():
    made = Problem("sliver", 0.012, "bowl").made()
    assert sweep.solve(made, 1).error > 0.6
    assert sweep.solve(made, 2).error < 1e-7


def test_narrow_source_in_3d():
    mesh = fd.UnitCubeMesh(14, 14, 14)
    f, exact = gaussian(mesh, 0.12)
    with pytest.warns(MongeAmpereWarning, match="f varies within"):
        assert share(solve(mesh, f, exact)[0], exact) > 0.1
    assert share(solve(mesh, f, exact, ma_order=2)[0], exact) < 0.05


@pytest.mark.parametrize(
    "options",
    [{}, {"ma_residual": "product"}, {"snes_type": "ngs"}, {"snes_mf_operator": None}],
    ids=str,
)
def test_coarse_mesh_warns_with_about_the_true_error_whatever_the_solver(options):
    with pytest.warns(MongeAmpereWarning, match="too coarse") as caught:
        error = run_case("smooth", ball(0.2), **options)[0]
    message = str(caught.pop(MongeAmpereWarning).message)
    stated = float(message.split("about ")[1].split("%")[0]) / 100
    assert stated == pytest.approx(error / (np.exp(0.5) - 1), rel=0.35)


@pytest.mark.parametrize("name", ["smooth", "degenerate", "unbounded"])
def test_close_result_is_silent_and_needs_no_second_opinion(name):
    PETSc.Log.begin()
    fits = PETSc.Log.Event("MAFits")
    before = fits.getPerfInfo()["count"]
    run_case(name, square(96))
    assert fits.getPerfInfo()["count"] == before


@pytest.mark.parametrize("order", [1, 2, 4, "auto"])
@pytest.mark.parametrize("nodes", [1, 3])
def test_mass_on_single_nodes_warns_at_every_order(dim, nodes, order):
    mesh = square(24) if dim == 2 else ball(0.25)
    f = np.ones(len(points(mesh)))
    f[norm2(points(mesh) - 0.31).argsort()[:nodes]] = 1e4
    with warnings.catch_warnings(record=True, action="always") as caught:
        solve(mesh, f, 0, ma_order=order)
    assert any("does not resolve f: near (0." in str(warning.message) for warning in caught)


def test_warning_as_an_error_leaves_u():
    u = nodal(square(32), 7)
    f, g = (nodal(square(32), data) for data in gaussian(square(32), 0.06))
    with pytest.raises(MongeAmpereWarning):
        MongeAmpereSolver(MongeAmpereProblem(u, f, g), solver_parameters=DIRECT).solve()
    assert (values(u) == 7).all()


def test_acceptance_tolerance_tends_to_zero_for_a_source_that_jumps(monkeypatch):
    widths = []

    def record(stencil, attempt, accepted):
        widths.append(acceptance.tolerance(stencil, accepted[0], attempt))

    monkeypatch.setattr(acceptance, "test", record)
    sizes = 0.1, 0.05, 0.0125
    for h in sizes:
        solve(disk(h), lambda x: 1.0 * (norm2(x) < 0.25), 0, ma_order=2)
    assert widths[0] > widths[1] > widths[2] < 0.65 * widths[0]
