"""The shape of the cells around each node."""

import numpy as np

from ..core.arrays import Floats
from .triangulation import Triangulation

# How often the cells' shapes are averaged over neighbours. With fewer rounds one poor cell skews
# the fits around it. With more, the metric lags where the cells' stretch turns.
SMOOTHINGS = 3


def metric(geometry: Triangulation) -> Floats:
    """At each owned node a T (dim, dim), det T = 1, that makes the cells nearby about regular."""
    dim = geometry.dim
    cells = geometry.cells[: geometry.owned_cells]
    corners = geometry.points[cells]
    corners -= corners.mean(axis=1, keepdims=True)
    trace = np.einsum("cvi,cvi->c", corners, corners)
    shapes = np.empty((geometry.owned, dim, dim))
    for i, j in zip(*np.triu_indices(dim), strict=True):
        covariance = np.einsum("cv,cv->c", corners[..., i], corners[..., j])
        shapes[:, i, j] = geometry.smoothed(
            geometry.sum_around_nodes(covariance / trace), SMOOTHINGS
        )
        shapes[:, j, i] = shapes[:, i, j]
    # Any T with TᵀT = shape⁻¹ gives the same distances and polynomials.
    roots = np.linalg.cholesky(shapes)
    volumes = np.einsum("nii->ni", roots).prod(axis=1)
    return np.linalg.inv(roots) * volumes[:, None, None] ** (1 / dim)
