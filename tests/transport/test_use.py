"""A TransportSolver's life: bad input, options, failures, and solving again."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from common import disk, nodal, norm2, points, space, square, transport, values

from firedrake_ma import (
    DataError,
    MeshError,
    MongeAmpereWarning,
    TransportProblem,
    TransportSolver,
    plotting,
)
from firedrake_ma.transport import defaults
from firedrake_ma.transport.stages import TransportStages


def x(mesh=None):
    return fd.SpatialCoordinate(mesh or square())[0]


def dented():
    mesh = fd.UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[(points(mesh) == (0.5, 0)).all(axis=1)] = (0.5, 0.2)
    return mesh


BAD = {
    "negative source": (lambda: (x() - 0.5, disk()), DataError, "negative at .* clip it"),
    "no mass": (lambda: (0, disk()), DataError, "no mass"),
    "source not finite": (lambda: (1 / abs(x() - 0.5), disk()), DataError, "not finite"),
    "target 0 at a node": (lambda: (1, square(), x()), DataError, "positive.*swap"),
    "target negative": (lambda: (1, disk(), -1), DataError, "positive.*swap"),
    "target negative between nodes": (
        lambda: (1, square(1), (x(square(1)) - 0.5) ** 2 - 0.1),
        DataError,
        "positive.*swap",
    ),
    "density on the wrong mesh": (lambda: (1, disk(), 1 + x()), DataError, "than the target"),
    "dented target": (lambda: (1, dented()), MeshError, "target.*not convex.*swap"),
    "3D target": (lambda: (1, fd.UnitCubeMesh(1, 1, 1)), MeshError, "3D and the source 2D"),
    "quadrilaterals": (
        lambda: (1, fd.UnitSquareMesh(1, 1, quadrilateral=True)),
        MeshError,
        "target.*simplices",
    ),
    "no mesh": (lambda: (1, space(disk())), DataError, "must be a mesh"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_refused_with_its_cure_and_u_stays(name):
    arguments, error, words = BAD[name]
    u = nodal(square(), 7)
    with pytest.raises(error, match=words):
        TransportSolver(TransportProblem(u, *arguments())).solve()
    assert (values(u) == 7).all()


def test_source_that_contains_u_is_refused():
    u = nodal(square(), 7)
    with pytest.raises(DataError, match="source contains u"):
        TransportProblem(u, u, disk())


@pytest.mark.parametrize(
    "option",
    [{"ma_order": 4}, {"ma_order": "auto"}, {"ma_residual": "product"}, {"ma_estimate": 1}],
)
def test_options_of_the_dirichlet_problem_alone_are_refused(option):
    with pytest.raises(DataError, match="transport"):
        transport(square(), 1, disk(), **option)


def test_failed_second_stage_falls_back_on_the_monotone_solution_for_the_true_target():
    problem = square(), 1, disk(), 2 + x(disk())
    with pytest.warns(MongeAmpereWarning, match="u is the monotone"):
        u, _, report = transport(*problem, order2_snes_max_it=1)
    monotone, _, _ = transport(*problem, ma_order=1)
    assert report.order == 1 and abs(values(u) - values(monotone)).max() < 1e-7


def test_start_has_a_coarse_net_on_a_large_mesh_and_the_fall_back_the_full_one(monkeypatch):
    problem = square(), 1, disk()
    expected, small, _ = transport(*problem)
    monotone, _, _ = transport(*problem, ma_order=1)
    monkeypatch.setattr(defaults, "START_ACROSS", 4)
    u, large, _ = transport(*problem)
    assert large.operator.theta == 0.5 > small.operator.theta
    assert abs(values(u) - values(expected)).max() < 1e-7
    assert transport(*problem, ma_theta=0.3)[1].operator.theta == 0.3
    assert transport(*problem, ma_order=1)[1].operator.theta == small.operator.theta
    with pytest.warns(MongeAmpereWarning, match="u is the monotone"):
        u, _, _ = transport(*problem, order2_snes_max_it=1)
    assert abs(values(u) - values(monotone)).max() < 1e-7


def test_root_that_balances_worse_than_the_monotone_one_is_rejected(monkeypatch):
    second = TransportStages.second

    def with_false_balance(stages, *arguments):
        run = second(stages, *arguments)
        run.values[:] = stages.balance.reset(run.values, t=0.83)
        return run

    monkeypatch.setattr(TransportStages, "second", with_false_balance)
    with pytest.warns(MongeAmpereWarning, match="t = 0.83; u is the monotone"):
        assert transport(square(32), 1, disk())[2].order == 1


@pytest.mark.parametrize(
    "options, error",
    [({"snes_max_it": 0}, fd.ConvergenceError), ({"order2_snes_max_it": 1}, MongeAmpereWarning)],
)
def test_failure_leaves_u_and_the_map(options, error):
    u = nodal(square(), 7)
    solver = TransportSolver(TransportProblem(u, 1, disk()), solver_parameters=options)
    with pytest.raises(error), warnings.catch_warnings(action="error", category=MongeAmpereWarning):
        solver.solve()
    assert (values(u) == 7).all() and not values(solver.map).any()


def test_early_stop_and_unresolved_source_are_not_silent():
    with pytest.warns(MongeAmpereWarning, match="stopped far"):
        transport(square(), 1, disk(), ma_order=1, snes_atol=1e3)
    peak = nodal(square(64), lambda x: norm2(x - (0.3, 0.6)) < 0.05**2)
    with pytest.warns(MongeAmpereWarning, match="does not resolve.*lands outside"):
        transport(square(64), peak, disk(), ma_order=1)


def test_krylov_is_the_default_and_a_factorisation_takes_over_if_it_fails():
    u, solver, _ = transport(square(), 1, disk())
    assert (solver.snes.ksp.getType(), solver.snes.ksp.pc.getType()) == ("bcgs", "ilu")
    solver = TransportSolver(TransportProblem(nodal(square(), 0), 1, disk()))
    solver.snes.ksp.max_it = 2
    solver.solve()
    assert solver.snes.ksp.pc.getType() == "lu"
    assert abs(values(solver.fields()["u"]) - values(u)).max() < 1e-7


def test_next_solve_reads_new_densities_and_moved_meshes_and_gains_from_a_guess():
    mesh, target = fd.UnitSquareMesh(16, 16), fd.UnitDiskMesh(3)
    slope = fd.Constant(0.5)
    problem = mesh, 1 + slope * x(mesh), target, 2 + slope * x(target)
    u, solver, _ = transport(*problem)
    slope.assign(0.55)
    report = solver.solve(u)
    assert report.newton_steps == 0 and report.order2_steps <= 4
    assert abs(values(u) - values(transport(*problem)[0])).max() < 1e-7
    for moved in mesh, target:
        moved.coordinates.dat.data[:, 0] *= 1.5
        solver.solve()
        assert abs(values(u) - values(transport(*problem)[0])).max() < 1e-7


def test_hopeless_guess_is_dropped():
    u, solver, _ = transport(square(), 1, disk())
    expected = values(u).copy()
    solver.solve(nodal(square(), np.random.default_rng(0).normal(size=len(expected))))
    assert abs(values(u) - expected).max() < 1e-7


def test_fields_have_mass_one_and_need_a_solve():
    problem = TransportProblem(nodal(square(), 0), 3 + x(), disk(), 5 + x(disk()))
    solver = TransportSolver(problem)
    with pytest.raises(DataError, match="call solve"):
        plotting.transport(solver, "never.png")
    solver.solve()
    fields = solver.fields()
    assert fd.assemble(fields["source"] * fd.dx) == pytest.approx(1)
    assert fd.assemble(solver.density_on_target() * fd.dx) == pytest.approx(1, rel=2e-3)
    at_images = (5 + values(solver.map)[:, 0]) / (5 * np.pi)
    assert values(fields["target_density"]) == pytest.approx(at_images, rel=5e-3)
    with pytest.raises(DataError, match="from 0 to 1"):
        plotting.motion(solver, "never.png", times=[2])
