"""Integrates the density of nodes, for a size that may fall by many decades towards a point."""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from . import limits

Point = tuple[float, ...]
# Simplices are halved until the bounds on the count are within this factor, or this often.
# The count only has to tell a mesh from one far too large, and must cost less than the mesh.
TOLERANCE = 2
MOST_HALVINGS = 4000


class Piece(NamedTuple):
    """A simplex, and its nodes if it had the largest, the mean or the least size of its corners.

    Pieces are ordered by `priority`, which is least for the widest bounds.
    """

    priority: float
    corners: tuple[Point, ...]
    measure: float
    fewest: float
    likely: float
    most: float


def count_nodes(simplices: np.ndarray, size_at: Callable[[Point], float], few: float) -> float:
    """The nodes that `simplices` (count, corners, 3) take. Below `few` the count may be rough."""
    dim = simplices.shape[1] - 1
    size_at = cache(size_at)

    def piece(corners: tuple[Point, ...], measure: float) -> Piece:
        sizes = [size_at(corner) for corner in corners]
        fewest = limits.nodes_in(measure, dim, max(sizes))
        likely = limits.nodes_in(measure, dim, sum(sizes) / len(sizes))
        most = limits.nodes_in(measure, dim, min(sizes))
        return Piece(fewest - most, corners, measure, fewest, likely, most)

    pieces = [
        piece(tuple(map(tuple, corners)), measure)
        for corners, measure in zip(simplices.tolist(), measures(simplices).tolist(), strict=True)
    ]
    heapq.heapify(pieces)
    batch = 50
    for _ in range(MOST_HALVINGS // batch):
        fewest = sum(part.fewest for part in pieces)
        most = sum(part.most for part in pieces)
        if most <= max(few, TOLERANCE * fewest):
            break
        for _ in range(batch):
            widest = heapq.heappop(pieces)
            for half in _halves(widest.corners):
                heapq.heappush(pieces, piece(half, widest.measure / 2))
    return sum(part.likely for part in pieces)


def measures(simplices: np.ndarray) -> np.ndarray:
    """The length, area or volume of each of `simplices` (count, corners, 3)."""
    edges = simplices[:, 1:] - simplices[:, :1]
    squares = abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    return np.sqrt(squares) / math.factorial(edges.shape[1])


def _halves(corners: tuple[Point, ...]) -> list[tuple[Point, ...]]:
    """Cut a simplex across its longest edge."""
    ends = max(itertools.combinations(corners, 2), key=lambda edge: math.dist(*edge))
    middle = tuple((a + b) / 2 for a, b in zip(*ends, strict=True))
    return [tuple(middle if corner == end else corner for corner in corners) for end in ends]
