"""The Dirichlet problem by Laguerre cells."""

import firedrake as fd
import numpy as np
import pytest
from common import (
    ball,
    disk,
    inside,
    jacobian_defect,
    nodal,
    norm2,
    points,
    slope,
    solve,
    solver_for,
    space,
    square,
    values,
)
from derivatives import assert_differentiated
from scipy.spatial import ConvexHull, HalfspaceIntersection

from firedrake_ma import (
    DataError,
    MeshError,
    MongeAmpereProblem,
    MongeAmpereWarning,
    point_mass,
    study,
)
from firedrake_ma.core import parallel

CELLS = {"ma_scheme": "laguerre"}


def bell(x):
    return np.exp(norm2(x) / 2)


def bell_source(x):
    return (1 + norm2(x)) * bell(x) ** x.shape[1]


def largest(mesh, gaps):
    return parallel.largest(mesh.comm, abs(gaps))


def test_each_subdifferential_has_its_mass_by_qhull(dim):
    mesh = disk(0.3) if dim == 2 else ball(0.5)
    x = points(mesh)
    f = np.random.default_rng(0).uniform(0.01, 3, len(x))
    u, report = solve(mesh, f, np.sin(3 * x[:, 0]), **CELLS)
    masses = f * values(fd.assemble(fd.TestFunction(space(mesh)) * fd.dx))
    hull = ConvexHull(np.column_stack([x, u]))
    for i in np.flatnonzero(inside(mesh)):
        planes = hull.equations[(hull.simplices == i).any(axis=1)]
        within = (-planes[:, :dim] / planes[:, [dim]]).mean(axis=0)
        halves = np.delete(np.column_stack([x - x[i], u[i] - u]), i, axis=0)
        cell = ConvexHull(HalfspaceIntersection(halves, within).intersections)
        assert cell.volume == pytest.approx(masses[i], rel=1e-6)
    assert (report.scheme, report.order) == ("laguerre", 1)


@pytest.mark.parallel([1, 2])
def test_smooth_solution_converges_at_second_order_and_within_its_estimate(dim):
    sizes = (0.2, 0.1, 0.05) if dim == 2 else (0.3, 0.2)
    errors = []
    for mesh in map(disk if dim == 2 else ball, sizes):
        u, report = solve(mesh, bell_source, bell, ma_estimate=True, **CELLS)
        errors.append(largest(mesh, u - bell(points(mesh))))
        assert report.newton_steps <= 8
        assert errors[-1] < report.accuracy < 30 * errors[-1]
    assert slope(sizes, errors) > 1.7


@pytest.mark.filterwarnings("ignore:u may be far off")
def test_both_schemes_converge_to_the_same_solution_on_a_square():
    counts = np.array([8, 16, 32, 64])
    gaps = []
    for mesh in map(square, counts):
        by_cells, _ = solve(mesh, 1, 0, **CELLS)
        by_stencil, report = solve(mesh, 1, 0)
        gaps.append(abs(by_cells - by_stencil).max())
    assert report.scheme == "two_scale"
    # The wide step is √h, and along the sides the two-scale error is in proportion to it.
    assert slope(1 / counts, gaps) > 0.45 and gaps[-1] < 1.1e-2
    assert by_cells.min() == pytest.approx(-0.185613, abs=3e-4)


@pytest.mark.parametrize("f", [0, 1e-40])
def test_without_mass_u_is_the_envelope_of_g(dim, f):
    mesh = square(8) if dim == 2 else fd.UnitCubeMesh(4, 4, 4)
    kink = abs(points(mesh)[:, 0] - 0.5) + points(mesh)[:, 1]
    u, report = solve(mesh, f, kink, **CELLS)
    assert largest(mesh, u - kink) < 1e-12 and report.newton_steps <= 3


def test_zero_data_give_zero():
    assert abs(solve(square(8), 0, 0, **CELLS)[0]).max() < 1e-50


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("scheme", ["laguerre", "auto"])
def test_point_mass_on_a_node_gives_the_exact_pyramid(dim, scheme):
    mesh = square(8) if dim == 2 else fd.UnitCubeMesh(4, 4, 4)
    # The subdifferential at the tip of max |x_i| is the unit ball of the 1-norm.
    mass = point_mass(space(mesh), [0.5] * dim, 2 if dim == 2 else 4 / 3)
    u, _ = solve(mesh, mass, 0.5, ma_scheme=scheme)
    assert largest(mesh, u - abs(points(mesh) - 0.5).max(axis=1)) < 1e-12


def test_point_mass_that_was_scaled_stays_sharp_and_one_that_was_added_to_is_read_as_it_is():
    mass = point_mass(space(square(8)), (0.5, 0.5), 2)
    mass.dat.data[:] *= 4
    assert solve(square(8), mass, 0, **CELLS)[0].min() == pytest.approx(-1)
    mass.dat.data[:] += 1
    plain, _ = solve(square(8), values(mass), 0, **CELLS)
    assert solve(square(8), mass, 0, **CELLS)[0] == pytest.approx(plain)


def test_affine_map_of_the_mesh_changes_nothing():
    mesh = fd.UnitSquareMesh(12, 12)
    expected, _ = solve(mesh, 1, 0, **CELLS)
    mesh.coordinates.dat.data[:] = points(mesh) @ [[600, 800], [-0.08, 0.06]] + 1e4
    assert solve(mesh, 1e-4, 0, **CELLS)[0] == pytest.approx(expected, abs=1e-8)


def test_cells_squeezed_a_millionfold_converge():
    mesh = fd.UnitSquareMesh(64, 64)
    t = points(mesh)
    mesh.coordinates.dat.data[:] = t**4 / (t**4 + (1 - t) ** 4)
    u, report = solve(mesh, 1, 0, **CELLS)
    assert u.min() == pytest.approx(-0.185613, abs=3e-4) and report.newton_steps < 25


def test_jacobian_and_other_iterations(dim):
    mesh = disk(0.3) if dim == 2 else ball(0.5)
    u, solver = solver_for(mesh, bell_source, bell, **CELLS)
    solver.solve()
    assert jacobian_defect(solver, values(u)) < 1e-5
    assert solver.solve(u).newton_steps == 0
    swept, _ = solve(mesh, bell_source, bell, snes_type="ngs", **CELLS)
    assert swept == pytest.approx(values(u), abs=1e-7)
    wild = nodal(mesh, np.random.default_rng(0).normal(size=len(swept)) * 100)
    assert solve(mesh, bell_source, bell, guess=wild, **CELLS)[0] == pytest.approx(swept, abs=1e-7)


def test_source_may_hold_u_but_not_its_gradient():
    u, solver = solver_for(disk(), 1, bell, **CELLS)
    x = points(disk())
    solver._problem.f = nodal(disk(), 1 + norm2(x)) * u**2
    assert solver.solve().newton_steps < 10
    assert abs(values(u) - bell(x)).max() < 3e-3
    before = values(u).copy()
    solver._problem.f = 1 + u.dx(0) ** 2
    with pytest.raises(DataError, match="cannot take an f that contains grad"):
        solver.solve()
    assert np.array_equal(values(u), before)


@pytest.mark.parallel([1, 2])
def test_what_the_cells_cannot_do_is_said():
    bent = fd.UnitSquareMesh(4, 4)
    bent.coordinates.dat.data[:, 1] += points(bent)[:, 0] ** 2
    with pytest.raises(MeshError, match="not convex"):
        solver_for(bent, 1, 0, **CELLS)
    with pytest.warns(MongeAmpereWarning, match="has no order 4"):
        solve(square(8), 1, 0, ma_order=4, **CELLS)
    with pytest.warns(MongeAmpereWarning, match="stopped far from"):
        solve(square(8), 1, 0, snes_type="ksponly", **CELLS)
    with pytest.raises(fd.ConvergenceError, match="MAX_IT"):
        solve(square(8), 1, 0, snes_max_it=1, **CELLS)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("name", "dim"), [("f", 2), ("g", 2), ("f", 3)])
def test_derivative(dim, name, tape):
    mesh = disk(0.2) if dim == 2 else ball(0.5)
    data = {"f": nodal(mesh, bell_source), "g": nodal(mesh, bell)}

    def cost():
        u, solver = solver_for(mesh, data["f"], data["g"], snes_atol=1e-12, **CELLS)
        solver.solve()
        return fd.assemble(u**2 * fd.dx)

    assert_differentiated(cost, data[name])


def test_study_has_no_scales():
    def problem(h):
        return MongeAmpereProblem(nodal(disk(h), 0), 1, 0)

    table = study(problem, [0.2, 0.1], solver_parameters=CELLS, quiet=True)
    assert [(level.delta, level.theta) for level in table] == [(None, None)] * 2
