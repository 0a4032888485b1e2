"""Corners and ridges are told from the facets of a curved boundary, without the help of tags."""

import firedrake as fd
import numpy as np
import pytest
from common import space
from mover_table import regular_polygon

from firedrake_ma import domains
from firedrake_ma.geometry.triangulation import Triangulation
from firedrake_ma.mover import features, walls
from firedrake_ma.mover.moving_cells import mean_value_weights

# The numbers of corners, curves and faces.
SHAPES = {
    "coarse disk": (lambda: fd.UnitDiskMesh(2), (0, 1, 0)),
    "ellipse": (lambda: domains.ellipse(1, 0.4, h=0.08), (0, 1, 0)),
    "blunt lens": (lambda: domains.lens(1, 0.4, h=0.06), (2, 2, 0)),
    "24 sides": (lambda: regular_polygon(24, 0.1), (24, 24, 0)),
    "cube": (lambda: fd.UnitCubeMesh(2, 2, 2), (8, 12, 6)),
    "ball": (lambda: fd.UnitBallMesh(2), (0, 0, 1)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_features_are_found_by_their_shape(name):
    mesh, expected = SHAPES[name]
    tagged = walls.find(Triangulation(space(mesh())))
    found = features.find(tagged._replace(labels=np.zeros_like(tagged.labels)))
    assert (found.corners.sum(), len(found.curves), len(found.faces)) == expected


@pytest.mark.parametrize(
    "mesh", [lambda: fd.UnitSquareMesh(4, 4), lambda: fd.UnitCubeMesh(3, 3, 3)]
)
def test_an_interior_node_is_a_positive_mean_of_its_neighbours(mesh):
    geometry = Triangulation(space(mesh()))
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, geometry.points.shape)
    corners = ((geometry.points + noise) * (9, 1, 2)[: geometry.dim])[geometry.cells]
    weights = mean_value_weights(corners)
    assert (weights[:, ~np.eye(geometry.dim + 1, dtype=bool)] > 0).all()
    for x in corners.transpose(2, 0, 1):
        pulls = (weights * (x[:, None] - x[..., None])).sum(axis=2)
        assert abs(geometry.sum_around_nodes(pulls)[geometry.interior]).max() < 1e-10
