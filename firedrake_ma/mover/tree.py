"""A tree of boxes over simplices, for the searches in tree.c and field.c."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..kernels import Kernels


def tree_over(kernels: Kernels, corners: Floats) -> dict[str, Any]:
    """The arguments by which a kernel takes the tree of one or more simplices (count, n, dim)."""
    count, n, dim = corners.shape
    corners = np.ascontiguousarray(corners)
    size = 2 << (count - 1).bit_length()
    boxes = np.zeros((size, 2, dim))
    held = np.full(size, -1, dtype=np.int32)
    tree = {"n": n, "corners": corners, "boxes": boxes, "held": held}
    low, high = bounds(corners)
    extent = (high - low).mean(axis=0)
    centres = (low + high) / np.where(extent > 0, extent, 1)
    order = np.arange(count, dtype=np.int32)
    kernels.grow_tree(**tree, box=1, low=0, high=count, centres=centres, order=order)
    return tree


def bounds(corners: Floats) -> tuple[Floats, Floats]:
    """The least and the largest coordinates of each cell. A reduction takes ten times as long."""
    low = high = corners[:, 0]
    for k in range(1, corners.shape[1]):
        low = np.minimum(low, corners[:, k])
        high = np.maximum(high, corners[:, k])
    return low, high


def box_around(corners: Floats) -> Floats:
    """(2, dim): the least and the largest coordinates of all. With none, it holds no point."""
    axes = corners.reshape(-1, corners.shape[-1]).T
    return np.array([(x.min(initial=np.inf), x.max(initial=-np.inf)) for x in axes]).T
