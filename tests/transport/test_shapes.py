"""Transport between densities that vanish, and between meshes that are not convex."""

import firedrake as fd
import numpy as np
import pytest
from common import nodal, norm2, points, space, square, transport, values
from PIL import Image
from transport_cases import wavy
from transport_shapes import CASES, bell, offsets, shell, split_disk

from firedrake_ma import DataError, MongeAmpereWarning, evaluate, load_field
from firedrake_ma.core import internals
from firedrake_ma.transport.subdivision import volumes_of


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_distance_matches_its_closed_form(name, dim):
    mesh = square(64) if dim == 2 else fd.UnitCubeMesh(15, 15, 15)
    source, target, exact = CASES[name](mesh)
    report = transport(mesh, source, mesh, target)[2]
    assert report.distance == pytest.approx(exact, rel=0.01 if dim == 2 else 0.02)
    assert report.scheme == "laguerre" and report.newton_steps <= 15 and report.misplaced < 0.05


def test_a_translation_is_exact_up_to_the_boundary_and_the_edge_of_the_support(dim):
    mesh = square(12) if dim == 2 else fd.UnitCubeMesh(5, 5, 5)
    target = fd.Mesh(mesh.coordinates.copy(deepcopy=True))
    shift = np.array([0.013, -7, 2])[:dim]
    target.coordinates.dat.data[:] += shift
    heights = np.maximum(points(mesh).sum(axis=1) - 0.9, 0)
    _, solver, report = transport(mesh, nodal(mesh, heights), target, nodal(target, heights))
    assert report.distance == pytest.approx(np.linalg.norm(shift), rel=1e-9)
    assert abs(values(solver.map) - points(mesh) - shift)[heights > 0].max() < 1e-5


def test_distance_of_a_rough_density_to_itself_is_zero():
    mesh = square(24)
    rough = nodal(mesh, lambda x: 1.2 + np.sin(30 * x[:, 1] - 9 * x[:, 0] ** 2))
    assert transport(mesh, rough, mesh, rough)[2].distance < 1e-6


def test_order_two_is_not_trusted_on_a_faint_ground():
    mesh = square(32)
    x, y = points(mesh).T
    masks = [np.clip((0.2 - np.hypot(x - c, y - 0.5)) * 32 + 0.5, 0, 1) + 1e-3 for c in (0.4, 0.45)]
    report = transport(mesh, nodal(mesh, masks[0]), mesh, nodal(mesh, masks[1]))[2]
    assert report.scheme == "laguerre" and report.distance == pytest.approx(0.05, rel=0.02)


def test_order_twos_distance_is_checked_where_the_mass_moves_by_less_than_a_cell():
    case = wavy(1)
    report = transport(case.mesh, case.source, case.target)[2]
    x = (np.indices([400, 400]).reshape(2, -1).T + 0.5) / 400
    # The source is det D²u, which differs from 1 by too little to count here.
    exact = norm2(case.exact(x) - x).mean() ** 0.5
    assert report.order == 2 and report.distance == pytest.approx(exact, rel=0.02)


def test_a_cartogram_that_folds_says_so():
    mesh = square(32)
    rng = np.random.default_rng(1)
    seeds, heights = rng.random((30, 2)), 1e3 ** rng.random(30)
    regions = nodal(mesh, lambda x: heights[norm2(x[:, None] - seeds).argmin(axis=1)])
    with pytest.warns(MongeAmpereWarning, match="folds cells"):
        _, solver, _ = transport(mesh, regions, mesh)
    cells = internals.cell_nodes(space(mesh))
    assert (volumes_of(values(solver.map)[cells]) * volumes_of(points(mesh)[cells]) <= 0).any()


def test_masses_of_nine_decades():
    mesh = square(64)
    x = offsets(mesh)
    report = transport(mesh, bell(x, 0.5 / (2 * np.log(1e9)) ** 0.5), mesh, shell(x, 0.3, 0.45))[2]
    assert report.newton_steps <= 15 and report.misplaced < 0.06


def test_a_long_thin_domain():
    mesh = fd.RectangleMesh(24, 24, 3000, 4)
    x, y = fd.SpatialCoordinate(mesh)
    report = transport(mesh, (1500 + x) * (1 + y), mesh, 1, ma_scheme="laguerre")[2]
    # Along x the map is s → (s + s²)/2, in shares of the length, and the way across hardly counts.
    assert report.distance == pytest.approx(3000 * (1 / 120) ** 0.5, rel=2e-3)


def without(mesh, is_gone):
    """The mesh less the cells at whose centres `is_gone` holds."""
    cells = internals.cell_nodes(space(mesh))
    kept, renumbered = np.unique(
        cells[~is_gone(points(mesh)[cells].mean(axis=1))], return_inverse=True
    )
    return internals.mesh_from_arrays(points(mesh)[kept], renumbered.reshape(-1, 3), fd.COMM_WORLD)


def test_meshes_in_two_pieces_either_way():
    apart = without(square(20), lambda x: abs(x[:, 0] - 0.5) < 0.2)
    joined = without(square(20), lambda x: abs(x[:, 0] - 0.5) > 0.3)
    _, solver, report = transport(apart, 1, joined)
    moves = values(solver.map) - points(apart)
    assert abs(moves[:, 0]) == pytest.approx(0.2, abs=1e-6) and report.distance == pytest.approx(
        0.2
    )
    assert transport(joined, 1, apart)[2].distance == pytest.approx(0.2, rel=5e-3)


@pytest.fixture
def stripes(tmp_path):
    """White on 0 < x < 1/32 and on 1/2 < x < 17/32."""
    pixels = np.zeros((8, 32), dtype=np.uint8)
    pixels[:, ::16] = 255
    Image.fromarray(pixels).save(tmp_path / "stripes.png")
    return load_field(tmp_path / "stripes.png", space(square(1)))


def test_a_picture_keeps_its_pixels_on_any_mesh_until_it_is_changed(stripes):
    _, solver, report = transport(square(31), 1, square(1), 2 * stripes)
    assert report.distance == pytest.approx(15 / 32 / 3**0.5, rel=1e-3)
    images = solver.forward(np.random.default_rng(0).random((500, 2)))
    assert ((images[:, 0] + 1e-9) % 0.5 < 1 / 32 + 1e-8).all()
    stripes.assign(1)
    assert solver.solve().distance < 1e-6


def test_a_source_narrower_than_a_cell_is_integrated_and_not_taken_for_resolved():
    mesh = square(4)
    source = shell(offsets(mesh, 0.11), 0, 0.05)
    with pytest.warns(MongeAmpereWarning, match="does not resolve"):
        report = transport(
            mesh, source, mesh, shell(offsets(mesh), 0.3, 0.45), ma_scheme="laguerre"
        )[2]
    assert report.misplaced > 0.1


@pytest.fixture(scope="module")
def split():
    mesh = square(33)
    source, target, _ = split_disk(mesh)
    return transport(mesh, source, mesh, target)[1]


def test_forward_and_inverse_move_each_half_and_keep_the_shape_of_their_points(split):
    x = 0.5 + np.random.default_rng(0).uniform(-0.2, 0.2, (4, 100, 2))
    exact = x + 0.1 * np.sign(x - 0.5) * (1, 0)
    is_clear = abs(x[..., 0] - 0.5) > 1 / 33
    assert abs(split.forward(x) - exact)[is_clear].max() < 0.004
    assert abs(split.inverse(exact) - x)[is_clear].max() < 0.004
    assert abs(evaluate(split.map, x) - split.forward(x))[is_clear].max() < 1e-9
    # Even on the tear, nothing lands in the gap.
    assert abs(split.forward(x)[..., 0] - 0.5).min() > 0.098
    assert split.forward(np.empty((0, 2))).shape == (0, 2)
    with pytest.raises(DataError, match="shape"):
        split.inverse([1, 2, 3])


@pytest.mark.parametrize("time", [0, 0.5, 1])
def test_density_on_the_way_has_no_halo(split, time):
    mesh = square(50)
    density = split.density_at(time, space(mesh))
    assert fd.assemble(density * fd.dx) == pytest.approx(1)
    x = abs(points(mesh) - 0.5) - (0.1 * time, 0)
    depth = np.minimum(0.3 - norm2(x) ** 0.5, x[:, 0] if time else 1)
    height = 1 / (np.pi * 0.3**2)
    assert values(density)[depth > 0.04] == pytest.approx(height, rel=0.06)
    assert values(density)[depth < -0.025].max() < 0.01 * height


def test_density_needs_a_time_on_the_way_and_a_mesh_that_covers_it(split):
    cells = fd.FunctionSpace(square(8), "DG", 0)
    assert fd.assemble(split.density_at(0.3, cells) * fd.dx) == pytest.approx(1)
    with pytest.raises(DataError, match="from 0 to 1"):
        split.density_at(1.5, cells)
    with pytest.raises(DataError, match="does not cover"):
        split.density_at(1, space(fd.RectangleMesh(8, 8, 0.5, 1)))
