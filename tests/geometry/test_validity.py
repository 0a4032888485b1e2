"""Meshes that do not cover their domain, or their convex hull, exactly once."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from firedrake_ma import MeshError
from firedrake_ma.domains.simplices import oriented
from firedrake_ma.geometry import validity

HEXAGON = np.array([(np.cos(t), np.sin(t)) for t in np.arange(6) * np.pi / 3])
AREA = 3 * 3**0.5 / 2


def test_overlapping_cells_are_refused():
    facets = np.array([(k, (k + 1) % 6) for k in range(6)])
    validity.check_convex(HEXAGON, facets, AREA)
    with pytest.raises(MeshError, match="tangled.*1.001 times"):
        validity.check_convex(HEXAGON, facets, 1.001 * AREA)


def test_gap_between_two_parts_is_refused():
    facets = np.array([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3)])
    with pytest.raises(MeshError, match="gap at.*fills only 33.33%"):
        validity.check_convex(HEXAGON, facets, AREA / 3)


def box(dim, seed):
    """The unit box, with random nodes inside."""
    inner = np.random.default_rng(seed).uniform(0.1, 0.9, (30, dim))
    points = np.vstack([list(np.ndindex(*[2] * dim)), inner])
    return points, Delaunay(points).simplices


def check(points, cells):
    thin = points * (1000, 1, 1)[: points.shape[1]]
    validity.check_untangled(thin, oriented(thin, cells))


@pytest.mark.parametrize(
    ("scale", "shift", "message"),
    [
        (1, (1, 0, 0), "never merged: . pairs"),
        (0.5, (1, 0.2, 0.2), "never merged: its boundary at \\(1000,"),
        (0.5, (0.7, 0.2, 0.2), "tangled"),
        (0.01, (0.5, 0.5, 0.5), "tangled"),
    ],
)
def test_pieces_may_come_close_but_not_touch(dim, scale, shift, message):
    (points, cells), (others, their_cells) = box(dim, 0), box(dim, 1)
    both = np.vstack([cells, their_cells + len(points)])
    check(np.vstack([points, scale * others + (1.001, 0.2, 0.2)[:dim]]), both)
    with pytest.raises(MeshError, match=message):
        check(np.vstack([points, scale * others + shift[:dim]]), both)


def test_a_cell_that_has_turned_over_is_refused(dim):
    points, cells = box(dim, 0)
    points[-1] = 1 - points[-1] + 0.05
    with pytest.raises(MeshError, match="tangled: its cells overlap at"):
        check(points, cells)
