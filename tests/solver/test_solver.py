"""Newton's method, Perron's construction, initial guesses, and solving again."""

import firedrake as fd
import numpy as np
import pytest
from common import (
    ball,
    disk,
    inside,
    jacobian_defect,
    may_be_far_off,
    nodal,
    norm2,
    points,
    round_mesh,
    solve,
    solver_for,
    space,
    square,
    values,
)
from firedrake.petsc import PETSc

from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver, MongeAmpereWarning, interior_barrier


def source(x):
    return np.exp(x[:, 0]) * (x[:, 1] > -0.3)


def rim(x):
    return norm2(x) + np.sin(x[:, 0])


@may_be_far_off
def test_both_residuals_solve_the_papers_equation(dim):
    mesh = round_mesh(dim)
    u, solver = solver_for(mesh, source, rim)
    report = solver.solve()
    product, damped = solve(mesh, source, rim, ma_residual="product")
    assert abs(values(u) - product).max() < 1e-6
    assert abs(values(solver.operator.apply(u)) - source(points(mesh)))[inside(mesh)].max() < 1e-6
    assert np.allclose(
        values(u)[~inside(mesh)], rim(points(mesh))[~inside(mesh)], rtol=0, atol=1e-14
    )
    assert len(report.residual_history) == report.newton_steps + 1 and report.order == 1
    history = damped.residual_history
    assert (np.diff(history) < 0).all() and history[-1] <= 1e-8 * history[0] < history[-2]


@pytest.mark.parametrize("residual", ["shift", "product"])
def test_jacobian_matches_finite_differences(dim, residual):
    x = points(round_mesh(dim))
    solver = solver_for(round_mesh(dim), source, rim, ma_residual=residual)[1]
    state = norm2(x) + 0.03 * np.random.default_rng(0).normal(size=len(x))
    assert jacobian_defect(solver, state) < 1e-6


HARD = {
    "affine": (0, lambda x: 1 + x[:, 0] - 2 * x[:, 1]),
    "zero": (0, 0),
    "kink": (0, lambda x: abs(x[:, 0] + x[:, 1] - 0.7)),
    "saddle": (0, lambda x: x[:, 0] ** 2 - x[:, 1] ** 2),
    "product": (0, lambda x: x[:, 0] * x[:, 1]),
    "concave": (0, lambda x: -norm2(x - 0.3)),
    "huge": (1e9, 0),
    "tiny": (1e-9, 0),
    "tiny beside g": (1e-9, norm2),
    "jump": (lambda x: 10.0 * (x[:, 0] > 0.4), 0),
}


@may_be_far_off
@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(
    "make", [lambda: square(48), lambda: disk(0.05), ball], ids=["square", "disk", "ball"]
)
def test_hard_data_converge_to_a_convex_function(make, name):
    u, solver = solver_for(make(), *HARD[name])
    assert solver.solve().newton_steps <= 25
    assert solver.operator.is_convex(u)


@may_be_far_off
@pytest.mark.parametrize("f", [1e9, 1e-9])
def test_solution_scales_with_the_root_of_f(dim, f):
    unit, scaled = (solve(round_mesh(dim), size, 0)[0] for size in (1, f))
    assert np.allclose(scaled / f ** (1 / dim), unit, rtol=0, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("scale", "offset"), [(1e4, 0), (1e-4, 0), (1, 1e6)])
def test_result_does_not_depend_on_units_or_place(scale, offset, order):
    x = points(disk())
    moved = fd.Mesh(disk().coordinates.copy(deepcopy=True))
    moved.coordinates.dat.data[:] = scale * x + offset
    f, g = np.exp(x[:, 0]), rim(x)
    found, report = solve(moved, f / scale**4, g, ma_locate="auto", ma_order=order)
    assert abs(found - solve(disk(), f, g, ma_order=order)[0]).max() < 1e-6
    assert report.newton_steps <= 25 and report.order == order


@pytest.mark.parametrize("residual", ["shift", "product"])
def test_the_solution_as_guess_takes_no_steps(residual):
    u, solver = solver_for(disk(), source, rim, ma_residual=residual)
    solver.solve()
    first = values(u).copy()
    assert solver.solve(u).newton_steps <= (residual == "product")
    assert abs(values(u) - first).max() < 1e-7


@may_be_far_off
@pytest.mark.parametrize("size", [1, 1e6])
def test_random_guess(dim, size):
    mesh = disk(0.05) if dim == 2 else ball()
    guess = nodal(mesh, size * np.random.default_rng(0).normal(size=len(points(mesh))))
    found, report = solve(mesh, source, rim, guess=guess)
    assert abs(found - solve(mesh, source, rim)[0]).max() < 1e-7 and report.newton_steps <= 25


@may_be_far_off
def test_nested_iteration_where_fine_nodes_lie_outside_the_coarse_mesh(dim):
    coarse, fine = round_mesh(dim), disk(0.05) if dim == 2 else ball(0.2)
    guess = nodal(coarse, solve(coarse, 1, norm2)[0])
    found, report = solve(fine, 1, norm2, guess=guess)
    blind = solve(fine, 1, norm2, guess=nodal(fine, 0))
    assert abs(found - blind[0]).max() < 1e-7
    assert report.residual_history[0] < 0.1 * blind[1].residual_history[0]


def test_second_solve_reads_new_constants_and_locates_nothing():
    PETSc.Log.begin()
    f, g = fd.Constant(1), fd.Constant(0)
    u, solver = solver_for(disk(), f, g)
    solver.solve()
    first, located = values(u).copy(), PETSc.Log.Event("MALocate").getPerfInfo()["count"]
    f.assign(4)
    g.assign(1)
    solver.solve()
    assert np.allclose(values(u), 2 * first + 1)
    assert PETSc.Log.Event("MALocate").getPerfInfo()["count"] == located > 0


@may_be_far_off
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ma_locate": "vom"},
        {"ma_order": 2},
        {"pc_type": "python", "pc_python_type": "firedrake_ma.preconditioner.TwoLevel"},
    ],
)
def test_moved_mesh_gives_the_result_of_a_fresh_solver(options):
    mesh = fd.UnitDiskMesh(3)
    u, solver = solver_for(mesh, 1, 0, **options)
    solver.solve()
    mesh.coordinates.dat.data[:] = points(mesh) * (2, 0.7) + 3
    solver.solve()
    assert np.allclose(values(u), solve(mesh, 1, 0, **options)[0], atol=1e-8)
    assert values(u).min() == pytest.approx(-0.7, abs=0.06)


@may_be_far_off
def test_perron_iterates_rise_to_newtons_solution(dim):
    mesh, iterates = round_mesh(dim), []
    u, solver = solver_for(mesh, source, 0, snes_type="ngs")
    solver.snes.setMonitor(lambda snes, *_: iterates.append(snes.getSolution().array_r.copy()))
    solver.solve(interior_barrier(space(mesh), 3))
    assert len(iterates) > 10 and np.diff(iterates, axis=0).min() > -1e-13
    assert abs(values(u) - solve(mesh, source, 0)[0]).max() < 1e-7


def test_perron_as_nonlinear_preconditioner_saves_newton_steps():
    plain, before = solve(disk(), source, rim)
    found, after = solve(disk(), source, rim, npc_snes_type="ngs", npc_snes_max_it=10)
    assert abs(found - plain).max() < 1e-7 and after.newton_steps < before.newton_steps


@may_be_far_off
def test_a_source_that_jumps_takes_the_volume_weighted_mean():
    mesh = disk()
    f = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    f.dat.data[:] = np.random.default_rng(0).random(len(values(f)))
    v = fd.TestFunction(space(mesh))
    mean = values(fd.assemble(f * v * fd.dx)) / values(fd.assemble(v * fd.dx))
    assert np.allclose(solve(mesh, f, 0)[0], solve(mesh, mean, 0)[0])


def test_mesh_without_interior_nodes_gives_g_and_a_notice():
    u = fd.Function(space(square(1)))
    with pytest.warns(MongeAmpereWarning, match="no interior node"):
        MongeAmpereSolver(MongeAmpereProblem(u, 1, 3)).solve()
    assert (values(u) == 3).all()
