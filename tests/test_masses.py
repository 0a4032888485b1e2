import warnings

import firedrake as fd
import numpy as np
import pytest
from common import inside, norm2, points, round_mesh, solve, space, square, values

from firedrake_ma import DataError, point_mass


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("point", [(0.31, -0.2, 0.1), (0.93, 0, 0)], ids=["inside", "at the rim"])
def test_all_of_the_mass_is_where_f_is_read(dim, point):
    mesh = round_mesh(dim)
    bump = point_mass(space(mesh), point[:dim], 2.5)
    assert fd.assemble(bump * fd.dx) == pytest.approx(2.5, rel=1e-12)
    assert (values(bump) >= 0).all() and not values(bump)[~inside(mesh)].any()


def test_bump_is_centred_on_a_point_between_the_nodes():
    mesh = square(32)
    bump = point_mass(space(mesh), (0.41, 0.637), 1)
    centre = [fd.assemble(bump * x * fd.dx) for x in fd.SpatialCoordinate(mesh)]
    assert centre == pytest.approx([0.41, 0.637], abs=1e-3)


@pytest.mark.parametrize(("cells", "bound"), [(32, 5e-2), (128, 2e-2)])
def test_order_two_gives_the_cone_without_a_warning(cells, bound):
    mesh = square(cells)
    cone = norm2(points(mesh) - 0.5) ** 0.5
    with warnings.catch_warnings(action="error"):
        u, report = solve(mesh, point_mass(space(mesh), (0.5, 0.5), np.pi), cone, ma_order=2)
    assert report.order == 2 and abs(u - cone).max() < bound


@pytest.mark.parametrize(
    ("point", "mass", "message"),
    [
        ((0.5, 0.5), -1, "mass must be a positive"),
        ((0.5, 0.5, 0.5), 1, "2 finite coordinates"),
        ((0.5, np.nan), 1, "2 finite coordinates"),
        ("centre", 1, "2 finite coordinates"),
        ((1.2, 0.5), 1, "not inside"),
        ((1, 0.5), 1, "not inside"),
    ],
)
def test_bad_point_or_mass_is_refused(point, mass, message):
    with pytest.raises(DataError, match=message):
        point_mass(space(square()), point, mass)


def test_mesh_without_an_interior_node_is_refused():
    with pytest.raises(DataError, match="no interior node"):
        point_mass(space(square(1)), (0.5, 0.5), 1)
