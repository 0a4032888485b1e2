"""Corners and ridges are told from the facets of a curved boundary, without the help of tags."""

import firedrake as fd
import numpy as np
import pytest
from mover_table import regular_polygon

from firedrake_ma import domains
from firedrake_ma.mover import features, walls
from firedrake_ma.mover.cells import Cells


def with_bump():
    """The bottom is flat, and then rises smoothly through two points of inflection."""
    mesh = fd.RectangleMesh(80, 2, 8, 1)
    x, y = mesh.coordinates.dat.data.T
    y += 0.2 * (1 - y) * np.exp(-2 * (x - 4) ** 2)
    return mesh


# The number of corners, and those of the curves and the faces.
SHAPES = {
    "coarse disk": (lambda: fd.UnitDiskMesh(2), 0, [1]),
    "ellipse": (lambda: domains.ellipse(1, 0.4, h=0.08), 0, [1]),
    "blunt lens": (lambda: domains.lens(1, 0.4, h=0.06), 2, [2]),
    "24 sides": (lambda: regular_polygon(24, 0.1), 24, [24]),
    "bump": (with_bump, 4, [4]),
    "periodic channel": (lambda: fd.PeriodicRectangleMesh(4, 2, 2, 1, direction="x"), 0, [2]),
    "cube": (lambda: fd.UnitCubeMesh(2, 2, 2), 8, [12, 6]),
    "ball": (lambda: fd.UnitBallMesh(2), 0, [1]),
}


@pytest.mark.parametrize("name", SHAPES)
def test_features_are_found_by_their_shape(name):
    make, corners, tracks = SHAPES[name]
    mesh = make()
    tagged = walls.find(Cells(mesh, mesh.coordinates))
    found = features.find(tagged._replace(labels=np.zeros_like(tagged.labels)))
    assert found.corners.sum() == corners
    assert [len(set(each.labels)) for each in found.tracks] == tracks
