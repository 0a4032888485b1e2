"""What any optimal map must do, on problems whose map is not known, and hard problems."""

import firedrake as fd
import numpy as np
import ot
import pytest
from common import disk, nodal, norm2, points, space, square, transport, values
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib import cbook
from scipy.spatial import ConvexHull

from firedrake_ma import domains, evaluate, load_field

numbers = st.integers(-15, 15).map(lambda tenths: tenths / 10)
slopes = st.tuples(numbers, numbers)


def tilt(mesh, slope):
    return nodal(mesh, lambda x: np.exp(x @ slope + 0.5 * np.sin(3 * x[:, 0])))


def masses(mesh, density):
    load = values(fd.assemble(density * fd.TestFunction(space(mesh)) * fd.dx(degree=4)))
    return load / load.sum()


def placed(mesh, scale, shift):
    mesh.coordinates.dat.data[:] = scale * points(mesh) + shift
    return mesh


def carrying_defect(solver, mesh, source, target, density):
    """The largest gap between the means of some waves under ν and under the image of μ."""
    y = fd.SpatialCoordinate(target)
    low, size = points(target).min(axis=0), np.ptp(points(target), axis=0)

    def means(place, weight, dx):
        s, t = ((place[k] - fd.Constant(low[k])) / fd.Constant(size[k]) for k in range(2))
        waves = fd.as_vector([s, t, fd.sin(7 * s + 2 * t), fd.cos(3 * s - 8 * t), 1]) * weight
        test = fd.TestFunction(fd.VectorFunctionSpace(dx.ufl_domain(), "DG", 0, dim=5))
        sums = values(fd.assemble(fd.inner(waves, test) * dx)).sum(axis=0)
        return sums[:-1] / sums[-1]

    found = means(solver.map, source, fd.dx(mesh, degree=4))
    return abs(found - means(y, density, fd.dx(target, degree=8))).max()


@settings(max_examples=5, phases=[Phase.generate])
@given(slopes, slopes)
def test_map_carries_the_source_onto_the_target_monotonely_and_the_reverse_undoes_it(a, b):
    h = 0.06
    mesh, target = disk(h), square(32)
    mu, nu = tilt(mesh, a), tilt(target, b)
    _, solver, report = transport(mesh, mu, target, nu)
    x, mapped = points(mesh), values(solver.map)
    assert carrying_defect(solver, mesh, mu, target, nu) < 3 * h**2
    assert mapped.min() > -1e-3 and mapped.max() < 1 + 1e-3
    assert ConvexHull(mapped).volume > 0.99
    assert (np.einsum("ijd,ijd->ij", x[:, None] - x, mapped[:, None] - mapped) >= 0).all()

    _, reverse, back = transport(target, nu, mesh, mu)
    home = [evaluate(nodal(target, axis), mapped.clip(0, 1)) for axis in values(reverse.map).T]
    assert masses(mesh, mu) @ norm2(np.transpose(home) - x) < 0.01**2
    assert back.distance == pytest.approx(report.distance, rel=3 * h**2)


@settings(max_examples=8, phases=[Phase.generate])
@given(st.tuples(*[st.integers(-5, 5)] * 4), st.tuples(*[st.integers(-(10**5), 10**5)] * 2))
def test_shifting_and_scaling_either_side_moves_the_map_with_it(powers, shifts):
    def solved(a, b, c, d, p, q):
        mesh, target = fd.UnitDiskMesh(2), fd.UnitSquareMesh(4, 4)
        mu = nodal(mesh, lambda x: c * (2 + x[:, 0]))
        nu = nodal(target, lambda y: d * (1 + y[:, 1]))
        u, solver, _ = transport(placed(mesh, a, a * p), mu, placed(target, b, b * q), nu)
        drift = points(mesh) @ (b * q, b * q) - 2 * a * p * b * q
        return (values(solver.map) - b * q) / b, (values(u) - drift) / (a * b)

    mapped, u = solved(*10.0 ** np.array(powers), *shifts)
    expected_map, expected_u = solved(1, 1, 1, 1, 0, 0)
    assert abs(mapped - expected_map).max() < 1e-6
    assert abs(u - expected_u).max() < 1e-4


def test_distance_matches_the_closed_form_of_a_stretch_and_a_shift(dim):
    mesh = square(8) if dim == 2 else fd.UnitCubeMesh(4, 4, 4)
    target = fd.UnitSquareMesh(1, 1) if dim == 2 else fd.UnitCubeMesh(1, 1, 1)
    sides, shift = np.array([3, 0.5, 2])[:dim], np.array([1, -2, 5])[:dim]
    u, _, report = transport(mesh, 1, placed(target, sides, shift))
    squares = (sides - 1) ** 2 / 3 + (sides - 1) * shift + shift**2
    assert report.distance == pytest.approx(squares.sum() ** 0.5, rel=1e-8)
    assert np.ptp(values(u) - (points(mesh) ** 2 @ sides / 2 + points(mesh) @ shift)) < 1e-7
    assert fd.assemble(u * fd.dx) == pytest.approx(0, abs=1e-12)


def test_distance_matches_pots_linear_programme():
    mesh, target = disk(0.06), square(30)
    mu, nu = tilt(mesh, (1, 0.5)), tilt(target, (-1, 1))
    cost = ot.emd2(masses(mesh, mu), masses(target, nu), ot.dist(points(mesh), points(target)))
    assert transport(mesh, mu, target, nu)[2].distance == pytest.approx(cost**0.5, rel=3e-3)


def photograph(mesh):
    path = cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)
    return load_field(path, space(mesh))


def bump(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return 1 + 999 * fd.exp(-50 * ((x - 0.4) ** 2 + (y - 0.5) ** 2))


def step(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return fd.conditional(x + 0.3 * y < 0.5, 1000, 1)


def spot(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return fd.conditional((x - 0.3) ** 2 + (y - 0.6) ** 2 < 0.08**2, 1, 0)


def sliver(h):
    return domains.polygon([(0, 0), (1, 0), (0.3, 0.08)], h=h)


HARD = {
    "picture as the source": lambda m: (m, photograph(m), m, 1),
    "picture as the target": lambda m: (m, 1, m, photograph(m) + 0.02),
    "bump of 1000 in the source": lambda m: (m, bump(m), m, 1),
    "bump of 1000 in the target": lambda m: (m, 1, m, bump(m)),
    "step of 1000 in the source": lambda m: (m, step(m), m, 1),
    "step of 1000 in the target": lambda m: (m, 1, m, step(m)),
    "small support": lambda m: (m, spot(m), m, 1),
    "thin triangle as the target": lambda m: (m, 1, sliver(0.03), 1),
    "thin triangle as the source": lambda m: (sliver(0.006), 1, m, 1),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("cells", [40, pytest.param(64, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:the map folds")
def test_hard_problem_converges_to_a_map_that_carries_the_mass(name, cells):
    problem = HARD[name](square(cells))
    _, solver, report = transport(*problem)
    assert report.newton_steps <= 15 and report.order2_steps < 35 and report.misplaced < 0.05
    # A cell may span a whole faint region, so the defect is of the order of h.
    assert carrying_defect(solver, *problem) < 2.5 / cells


@pytest.mark.filterwarnings("ignore:the map folds")
def test_blurs_reach_a_picture_in_few_steps():
    mesh = square(64)
    assert (
        transport(mesh, 1, mesh, photograph(mesh) + 0.02, ma_scheme="two_scale")[2].order2_steps
        <= 12
    )


def test_affine_map_between_polygons_is_exact():
    turns = np.arange(6) * np.pi / 3
    corners = np.column_stack([np.cos(turns), np.sin(turns)])
    matrix = np.array([[2, 0.9], [0.9, 0.6]])
    mesh = domains.polygon(corners, h=0.15)
    _, solver, _ = transport(mesh, 1, domains.polygon(corners @ matrix, h=1))
    assert abs(values(solver.map) - points(mesh) @ matrix).max() < 1e-8


def test_formula_is_read_exactly_however_coarse_the_targets_mesh():
    maps = []
    for target in square(1), square(20):
        y = fd.SpatialCoordinate(target)
        amplitude = fd.Function(fd.FunctionSpace(target, "R", 0)).assign(3)
        _, solver, _ = transport(square(), 1, target, 1 + amplitude * fd.sin(np.pi * y[0]))
        maps.append(values(solver.map))
    assert abs(maps[0] - maps[1]).max() < 1e-7 < 0.05 < abs(maps[0] - points(square())).max()


def test_monotone_stage_alone_converges_with_a_target_density():
    errors = []
    for cells in 16, 64:
        mesh = square(cells)
        nu = 1 + 2 * fd.SpatialCoordinate(mesh)[0]
        _, solver, report = transport(mesh, 1, mesh, nu, ma_order=1)
        x, y = points(mesh).T
        exact = np.column_stack([(np.sqrt(1 + 8 * x) - 1) / 2, y])
        errors.append(norm2(values(solver.map) - exact).mean() ** 0.5)
        assert (report.order, report.order2_steps) == (1, 0)
    assert errors[1] < errors[0] / 2 < 0.025
