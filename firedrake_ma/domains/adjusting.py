"""Moves a new mesh's nodes as `adapt` asks along with its sizes."""

from typing import Any

import numpy as np

from ..core.arrays import Floats, Indices, barycentric
from ..geometry.size_field import SizeField
from .simplices import MeshArrays

# A node moves only if each of its cells keeps this share of its volume. Less makes slivers, and
# with more a pin often finds no node.
LEAST_ROOM = 0.05


def stretch_for(h: Any) -> Floats | None:
    """The matrix by which a polygon's mesh is to be stretched, if any. The caller must do so."""
    if not (isinstance(h, SizeField) and h.squeeze):
        return None
    h.squeeze.is_stretched = True
    return h.squeeze.stretch


def adjusted(arrays: MeshArrays, h: Any) -> MeshArrays:
    """Nodes would leave a line between tagged parts, so a mesh that has one stays as it is."""
    has_parts = any(len(rows) < len(arrays.cells) for rows in arrays.cell_tags.values())
    if has_parts or not isinstance(h, SizeField):
        return arrays
    points, cells = arrays.points, arrays.cells
    if h.squeeze:
        points, cells = h.squeeze.applied(points, cells)
    for pin in h.pins:
        points = _pinned(points, cells, pin, h.pins)
    return arrays._replace(points=points, cells=cells)


def _pinned(points: Floats, cells: Indices, pin: Floats, pins: list[Floats]) -> Floats:
    """Of the corners of the pin's cell, the one moves that leaves its own cells the most room."""
    best_room = LEAST_ROOM
    result = points
    for node in cells[barycentric(points[cells], pin).min(axis=1).argmax()]:
        around = cells[(cells == node).any(axis=1)]
        # Each cell's volume changes by the factor of the node's weight there.
        room = barycentric(points[around], pin)[around == node].min()
        is_pinned = any(np.array_equal(points[node], other) for other in pins)
        if room > best_room and not is_pinned and _is_surrounded(around, node):
            best_room = room
            result = points.copy()
            result[node] = pin
    return result


def _is_surrounded(around: Indices, node: int) -> bool:
    """Whether each facet at the node belongs to two of the cells `around` it."""
    others = np.sort(around[around != node].reshape(len(around), -1), axis=1)
    facets = np.concatenate([np.delete(others, k, axis=1) for k in range(others.shape[1])])
    return bool((np.unique(facets, axis=0, return_counts=True)[1] == 2).all())
