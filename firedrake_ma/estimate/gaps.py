"""The error of the Laguerre scheme, from how far u rises above a tangent plane within a cell.

That gap falls as the error does: as h² where u is smooth, and more slowly at a kink or steep side.
"""

import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..geometry import scales
from ..newton.stages import Attempt
from ..scheme.laguerre.oliker_prussner import OlikerPrussner

# The error is nearly the whole gap toward a boundary on which u is vertical, and under this share
# of a gap inside. With less, irregular meshes are underrated; with more, smooth u are overrated.
INSIDE = 0.25


def slopes(attempt: Attempt) -> Floats:
    """(owned, dim): the centroid of each node's Laguerre cell, and NaN on the boundary."""
    scheme = attempt.context.scheme
    assert isinstance(scheme, OlikerPrussner)
    geometry = scheme.geometry
    found = np.full((geometry.owned, geometry.dim), np.nan)
    u = scheme.ghosts.extend(attempt.values)
    found[geometry.interior] = scheme.balance(u, attempt.f).slopes
    return found


def edge_gaps(points: Floats, values: Floats, slopes: Floats) -> Floats:
    """(simplices, corners, corners), from arrays (simplices, corners, ...).

    An edge takes the lesser gap of its two ends, so the tip of a cone has none. A slope of NaN
    gives none.
    """
    edges = points[:, None] - points[:, :, None]
    gaps = values[:, None] - values[:, :, None] - np.einsum("sad,sabd->sab", slopes, edges)
    return np.nan_to_num(np.fmin(gaps, gaps.swapaxes(1, 2))).clip(0)


def local_errors(attempt: Attempt, slopes: Floats) -> Floats:
    """About the error that each owned cell causes. Inside, one with no mass causes none."""
    geometry = attempt.context.geometry
    weights = np.ones(geometry.owned)
    weights[geometry.interior] = INSIDE * (attempt.f > 0)
    cells = geometry.cells[: geometry.owned_cells]
    values, slopes, weights = (
        geometry.halo.extend(nodal)[cells] for nodal in (attempt.values, slopes, weights)
    )
    gaps = edge_gaps(geometry.points[cells], values, slopes)
    return (gaps * weights[:, None]).max(axis=(1, 2))


def estimate(attempt: Attempt) -> float:
    """Of the largest nodal error. It is cautious, and has no proof."""
    geometry = attempt.context.geometry
    of_scheme = parallel.largest(geometry.comm, local_errors(attempt, slopes(attempt)))
    rounding = scales.rounding(geometry, attempt.values) * geometry.length / geometry.h
    return max(of_scheme, rounding)
