"""Mends the triangles that a smooth map of their nodes has folded over, by flipping edges."""

import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import EPSILON, Floats, Indices, determinants

# A fold may need its neighbours mended first. More passes than this mend no more.
PASSES = 20
# With this share folded the map is at fault, and the flips would only take long to fail.
HOPELESS = 0.05
# A triangle counts as folded below this area, in rounding errors times its length. Much less
# would pass one that is later refused as flat.
ROUNDINGS = 100


def boundary_nodes(cells: Indices) -> Indices:
    """Those of anticlockwise triangles."""
    owners = _edge_owners(cells)
    starts, ends = owners.nonzero()
    return starts[owners[ends, starts] == 0]


def unfolded(points: Floats, cells: Indices) -> Indices | None:
    """Anticlockwise triangles with the same boundary, or None if flips find none.

    A triangle keeps its row, and so its tags.
    """
    cells = cells.copy()
    for _ in range(PASSES):
        folded = np.flatnonzero(~(_room(points, cells) > 0))
        if not len(folded):
            return cells
        if len(folded) > HOPELESS * len(cells):
            break
        owners = _edge_owners(cells)
        is_changed = np.zeros(len(cells), dtype=bool)
        for cell in folded.tolist():
            if not is_changed[cell]:
                is_changed[_flip(points, cells, cell, owners, is_changed)] = True
    return None


def _edge_owners(cells: Indices) -> csr_array:
    """At (a, b): 1 more than the triangle that has the edge from a to b."""
    rows = np.repeat(np.arange(1, len(cells) + 1), 3)
    count = cells.max() + 1
    return csr_array((rows, (cells.ravel(), np.roll(cells, -1, axis=1).ravel())), (count, count))


def _room(points: Floats, cells: Indices) -> Floats:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    rounding = ROUNDINGS * EPSILON * abs(points[cells]).max() * abs(edges).max(axis=(1, 2))
    return determinants(edges) - rounding


def _flip(
    points: Floats, cells: Indices, cell: int, owners: csr_array, is_changed: np.ndarray
) -> list[int]:
    """Flip the cell's edge that helps most, in place. Returns the cells that changed."""
    best_gain = 0.0
    rows: list[int] = []
    pair = cells[rows]
    for turn in range(3):
        a, b, c = np.roll(cells[cell], turn)
        other = owners[b, a] - 1
        if other < 0 or is_changed[other]:
            continue
        d = cells[other].sum() - a - b
        if c == d or owners[c, d] or owners[d, c]:
            continue
        flipped = np.array([(a, d, c), (d, b, c)])
        gain = _room(points, flipped).min() - _room(points, cells[[cell, other]]).min()
        if gain > best_gain:
            best_gain, rows, pair = gain, [cell, other], flipped
    cells[rows] = pair
    return rows
