"""Shapes as the command line names them."""

import numpy as np
import pytest
from common import points, space

from firedrake_ma import MeshError
from firedrake_ma.domains import named
from firedrake_ma.geometry.triangulation import Triangulation


@pytest.mark.parametrize(
    ("domain", "low", "high"),
    [
        ("square", (0, 0), (1, 1)),
        ("Square:2", (0, 0), (2, 2)),
        ("cube", (0, 0, 0), (1, 1, 1)),
        ("circle()", (-1, -1), (1, 1)),
        ("ellipse (1, 0.5)", (-1, -0.5), (1, 0.5)),
    ],
)
def test_name_gives_the_shape_in_its_place(domain, low, high):
    mesh, size = named.make(domain, 0.2)
    assert size == 0.2
    assert np.allclose(points(mesh).min(axis=0), low, atol=0.02)
    assert np.allclose(points(mesh).max(axis=0), high, atol=0.02)


def test_default_size_follows_the_width_and_files_have_none():
    domains = ("square", "cube", "disk:3", "ellipse(9,1)", "a.geo", "disk (1).msh", "in/put")
    sizes = [named.default_size(domain) for domain in domains]
    assert sizes == [0.017, 0.071, 0.1, 0.1, None, None, None]
    assert named.make("lens:6", None)[1] == 0.1


@pytest.mark.parametrize("domain", ["ellipse(1)", "ellipse(1,0.5", "disk:", "disk:nan", "cube:1,1"])
def test_wrong_numbers_are_answered_with_the_form(domain):
    with pytest.raises(MeshError, match=f"write {domain[:4]}"):
        named.default_size(domain)


def test_a_named_polygon_need_not_be_convex():
    mesh, _ = named.make("polygon:0,0,1,0,2,0,2,1,1,1,1,2,0,2", 0.3)
    assert Triangulation(space(mesh)).volumes.sum() == pytest.approx(3)
    assert sorted(mesh.exterior_facets.unique_markers) == list(range(1, 8))


@pytest.mark.parametrize(
    "corners",
    ["0,0,1,1,1,0,0,1", "0,0,2,0,1,0", "0,0,1,0,1,0,0,1", "0,0,2,0,2,2,1,0,0,2", "0,0,2,0,1,0,1,1"],
)
def test_a_polygon_that_meets_itself_is_refused(corners):
    with pytest.raises(MeshError, match="side from .* meets another"):
        named.make(f"polygon:{corners}", 0.3)
