"""A TransportSolver's life: bad input, options, failures, and solving again."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from common import disk, nodal, norm2, points, space, square, transport, values
from firedrake.petsc import PETSc

from firedrake_ma import (
    DataError,
    MeshError,
    MongeAmpereWarning,
    TransportProblem,
    TransportSolver,
    plotting,
)
from firedrake_ma.newton.options import Options
from firedrake_ma.newton.petsc_errors import in_plain_words
from firedrake_ma.transport import defaults
from firedrake_ma.transport.semidiscrete.newton import GAMG


def x(mesh=None):
    return fd.SpatialCoordinate(mesh or square())[0]


def dented(depth=0.2):
    mesh = fd.UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[(points(mesh) == (0.5, 0)).all(axis=1)] = (0.5, depth)
    return mesh


BAD = {
    "negative source": (lambda: (x() - 0.5, disk()), DataError, "negative at .* clip it"),
    "no mass": (lambda: (0, disk()), DataError, "no mass"),
    "source not finite": (lambda: (1 / abs(x() - 0.5), disk()), DataError, "not finite"),
    "target negative": (lambda: (1, disk(), -1), DataError, "target_density is negative"),
    "target negative between nodes": (
        lambda: (1, square(1), (x(square(1)) - 0.5) ** 2 - 0.1),
        DataError,
        "target_density is negative at .* between the nodes",
    ),
    "target without mass": (lambda: (1, disk(), 0), DataError, "target_density has no mass"),
    "target not finite between nodes": (
        lambda: (1, square(1), fd.sqrt(abs(x(square(1)) - 0.5) - 0.1)),
        DataError,
        "target_density is not finite",
    ),
    "density on the wrong mesh": (lambda: (1, disk(), 1 + x()), DataError, "than the target"),
    "tangled target": (lambda: (1, dented(0.7)), MeshError, "target.*tangled"),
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
    [
        {"ma_order": 4},
        {"ma_order": "auto"},
        {"ma_residual": "product"},
        {"ma_estimate": 1},
        {"ma_order": 2, "ma_scheme": "laguerre"},
    ],
)
def test_options_of_the_dirichlet_problem_alone_are_refused(option):
    with pytest.raises(DataError, match="transport"):
        transport(square(), 1, disk(), **option)


def test_forced_stages_name_what_they_cannot_take_and_the_scheme_that_can():
    forced = {"ma_scheme": "two_scale"}
    with pytest.raises(DataError, match="target_density is 0 .* ma_scheme laguerre"):
        transport(square(), 1, square(), x(), **forced)
    with pytest.raises(MeshError, match="target.*not convex.*ma_scheme laguerre"):
        transport(square(), 1, dented(), **forced)
    with pytest.raises(fd.ConvergenceError, match="at order 2.*ma_scheme laguerre"):
        transport(square(), 1, disk(), order2_snes_max_it=1, **forced)


def test_cells_take_over_from_a_failed_second_stage():
    problem = square(), 1, disk(), 2 + x(disk())
    u, solver, report = transport(*problem, order2_snes_max_it=1)
    by_cells, _, _ = transport(*problem, ma_scheme="laguerre")
    assert (report.scheme, report.order, report.balance) == ("laguerre", 1, 1)
    assert abs(values(u) - values(by_cells)).max() < 1e-12
    assert solver.snes.getIterationNumber() == report.newton_steps
    assert solver.snes.ksp.getType() == "cg"


def test_cells_obey_petscs_options():
    options = {"ma_scheme": "laguerre", "ksp_type": "preonly", "pc_type": "lu", "snes_rtol": 0.1}
    with pytest.warns(MongeAmpereWarning, match="stopped far"):
        transport(square(), 1, disk(), **options | {"snes_rtol": 0.99, "snes_atol": 1})
    _, solver, loose = transport(square(), 1, disk(), **options | {"snes_rtol": 0.01})
    assert (solver.snes.ksp.getType(), solver.snes.ksp.pc.getType()) == ("preonly", "lu")
    _, _, tight = transport(square(), 1, disk(), ma_scheme="laguerre")
    assert loose.newton_steps < tight.newton_steps
    _, _, swept = transport(square(3), 1, disk(), ma_scheme="laguerre", snes_type="ngs")
    assert swept.distance == pytest.approx(
        transport(square(3), 1, disk(), **options | {"snes_rtol": 1e-7})[2].distance
    )


def test_cells_converge_without_hypre():
    _, solver, report = transport(
        square(32), 1, square(1), x(square(1)), ma_scheme="laguerre", **GAMG
    )
    assert solver.snes.ksp.pc.getType() == "gamg" and report.newton_steps <= 8
    assert solver.snes.ksp.getIterationNumber() < 30


def test_operator_is_built_when_asked_for_and_needs_a_convex_mesh():
    assert transport(square(), 1, disk(), ma_scheme="laguerre")[1].operator.delta > 0
    solver = TransportSolver(TransportProblem(nodal(dented(), 0), 1, disk()))
    with pytest.raises(MeshError, match="not convex"):
        _ = solver.operator


def test_start_has_a_coarse_net_on_a_large_mesh(monkeypatch):
    problem = square(), 1, disk()
    expected, small, _ = transport(*problem)
    monkeypatch.setattr(defaults, "START_ACROSS", 4)
    u, large, _ = transport(*problem)
    assert large.operator.theta == 0.5 > small.operator.theta
    assert abs(values(u) - values(expected)).max() < 1e-7
    assert transport(*problem, ma_theta=0.3)[1].operator.theta == 0.3
    assert transport(*problem, ma_order=1)[1].operator.theta == small.operator.theta


@pytest.mark.parametrize(
    "options, error",
    [
        ({"snes_max_it": 0}, fd.ConvergenceError),
        ({"snes_atol": 1e3, "ma_scheme": "laguerre"}, MongeAmpereWarning),
    ],
)
def test_failure_leaves_u_and_the_map(options, error):
    u = nodal(square(), 7)
    solver = TransportSolver(TransportProblem(u, 1, disk()), solver_parameters=options)
    with pytest.raises(error), warnings.catch_warnings(action="error", category=MongeAmpereWarning):
        solver.solve()
    assert (values(u) == 7).all() and not values(solver.map).any()


def test_early_stop_and_unresolved_source_are_not_silent():
    with pytest.warns(MongeAmpereWarning) as seen:
        transport(square(), 1, disk(), ma_order=1, snes_atol=1e3)
    assert "stopped far" in str(seen[0].message)
    peak = nodal(square(64), lambda x: norm2(x - (0.3, 0.6)) < 0.05**2)
    with pytest.warns(MongeAmpereWarning, match="does not resolve.*wrong place"):
        transport(square(64), peak, disk(), ma_order=1)


def test_a_breakdown_is_blamed_on_the_options_only_if_the_user_chose_a_method():
    for options, error in (
        ({"snes_monitor": None}, fd.ConvergenceError),
        ({"pc_type": "lu"}, DataError),
    ):
        with pytest.raises(error), in_plain_words(Options(options, None).methods_chosen):
            PETSc.PC().create().setType("absent")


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


def test_cells_gain_from_a_guess_and_drop_a_hopeless_one():
    u, solver, cold = transport(square(), 1, disk(), 2 + x(disk()), ma_scheme="laguerre")
    expected = values(u).copy()
    assert solver.solve(u).newton_steps == 0 < cold.newton_steps
    solver.solve(nodal(square(), np.random.default_rng(0).normal(size=len(expected))))
    assert abs(values(u) - expected).max() < 1e-7


@pytest.mark.parametrize("as_function", [False, True])
def test_target_is_normalised_over_itself_and_not_its_bounding_box(as_function):
    """The stages' t is then near 1. Over the box the mean would be a third larger."""
    y = fd.SpatialCoordinate(disk())
    density = 0.5 + fd.dot(y, y) ** 2
    if as_function:
        density = fd.Function(fd.FunctionSpace(disk(), "CG", 1)).interpolate(density)
    report = transport(square(), 1, disk(), density)[2]
    assert report.order == 2 and report.balance == pytest.approx(1, abs=0.02)
