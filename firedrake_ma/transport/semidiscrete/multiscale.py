"""Coarser sets of points, and the potential that their solution gives a finer one."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Floats
from ...scheme.laguerre.diagram import Diagram, site_order
from .level import Level

# So few points are solved from the identity map in a few steps, whatever the densities are.
COARSEST = 64
# The boxes grow by this factor until they are few enough. A larger one would overshoot.
GROWTH = 1.2


class Coarse(NamedTuple):
    level: Level
    side: float  # of the boxes


def coarsened(level: Level) -> Coarse | None:
    """About 2^d points merged in each box, at their centre of mass. None if there are few.

    The boxes are cubes, so the far-apart rows of a stretched grid stay apart.
    """
    fine = level.diagram
    count, dim = fine.sites.shape
    if count <= COARSEST:
        return None
    offsets = fine.sites - fine.sites.min(axis=0)
    side = 2 * float(np.median(level.spacings))
    while (boxes := _boxes(offsets, side)).max() >= GROWTH * count / 2**dim:
        side *= GROWTH
    masses = np.bincount(boxes, level.masses).astype(float)
    moments = [np.bincount(boxes, level.masses * axis) for axis in fine.sites.T]
    sites = np.column_stack(moments) / masses[:, None]
    order = site_order(fine.kernels, sites)
    diagram = Diagram(fine.kernels, fine.comm, sites[order])
    return Coarse(Level(diagram, masses[order], level.measure), side)


def _boxes(offsets: Floats, side: float) -> np.ndarray:
    """A number for each point's box, from 0. A grid's points lie clear of the boxes' sides."""
    boxes = np.zeros(len(offsets), dtype=np.int64)
    for axis in (offsets / side + 1 / 4).astype(np.int64).T:
        boxes = np.unique(boxes * (axis.max() + 1) + axis, return_inverse=True)[1]
    return boxes


def prolonged(coarse: Coarse, u: Floats, points: Floats) -> Floats:
    """A blend of the nearest sites' planes, bent so as to be exact for a quadratic."""
    cells = coarse.level.at(u).cells
    filled = cells.masses > 0
    sites = coarse.level.diagram.sites[filled]
    slopes = cells.centroids()[filled]
    nearest = min(3 ** points.shape[1], len(sites))
    distances, places = KDTree(sites).query(points, k=range(1, nearest + 1))
    weights = np.exp((distances[:, :1] ** 2 - distances**2) / coarse.side**2)
    weights /= weights.sum(axis=1, keepdims=True)

    def blend(values: Floats) -> Floats:
        return np.einsum("pk,pk...->p...", weights, values[places])

    # The mean of u_J + (x − x_J)·(b_J + b̄)/2, where b̄ is the mean of the slopes b_J.
    heights = blend(u[filled] - np.einsum("jd,jd->j", sites, slopes) / 2)
    return heights + np.einsum("pd,pd->p", points - blend(sites) / 2, blend(slopes))
