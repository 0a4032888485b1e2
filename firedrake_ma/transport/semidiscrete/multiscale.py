"""Coarser sets of points, and the potential that their solution gives a finer one."""

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Floats
from ...scheme.laguerre.diagram import Diagram
from ...scheme.laguerre.tree import run_starts
from .level import Level

# So few points are solved from the identity map in a few steps, whatever the densities are.
COARSEST = 64
# The Gaussian that blends the coarse points has fallen to e to minus this at the farthest. If it
# is narrower the potential has creases, and if wider it jumps where that point changes.
DECAY = 4


def coarsened(level: Level) -> Level | None:
    """About 2^d points merged into each, at their centre of mass. None if there are few."""
    fine = level.diagram
    count, dim = fine.sites.shape
    if count <= COARSEST:
        return None
    starts = run_starts(count, round(np.log2(count)) - dim)
    masses = np.add.reduceat(level.masses, starts)
    sites = np.add.reduceat(level.masses[:, None] * fine.sites, starts) / masses[:, None]
    return Level(Diagram(fine.kernels, fine.comm, sites), masses, level.measure)


def prolonged(coarse: Level, u: Floats, points: Floats) -> Floats:
    """A blend of the nearest sites' planes, bent so as to be exact for a quadratic."""
    cells = coarse.at(u).cells
    filled = cells.masses > 0
    sites = coarse.diagram.sites[filled]
    slopes = cells.centroids()[filled]
    nearest = min(3 ** points.shape[1], len(sites))
    distances, places = KDTree(sites).query(points, k=range(1, nearest + 1))
    weights = np.exp(-DECAY * (distances / distances[:, -1:].clip(1e-300)) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)

    def blend(values: Floats) -> Floats:
        return np.einsum("pk,pk...->p...", weights, values[places])

    # The mean of u_J + (x − x_J)·(b_J + b̄)/2, where b̄ is the mean of the slopes b_J.
    heights = blend(u[filled] - np.einsum("jd,jd->j", sites, slopes) / 2)
    return heights + np.einsum("pd,pd->p", points - blend(sites) / 2, blend(slopes))
