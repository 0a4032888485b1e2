"""The facets that a moving mesh must keep: its boundary, and whatever its tags mark out."""

from typing import NamedTuple

import numpy as np

from ..core import internals
from ..core.arrays import Floats, Indices
from ..geometry.triangulation import Triangulation


class Walls(NamedTuple):
    """Held whole on every rank. `facets` (facets, dim) indexes the nodes, which rise by number.

    Two facets have the same label if they have the same tags, and part the same tagged cells.
    """

    numbers: Indices  # the nodes' global numbers
    points: Floats
    facets: Indices
    labels: Indices


def find(geometry: Triangulation) -> Walls:
    boundary = geometry.boundary
    groups = [boundary.numbers[boundary.facets], *_tagged(geometry)]
    listed = np.sort(np.concatenate(groups), axis=1)
    facets, which = np.unique(listed, axis=0, return_inverse=True)
    in_group = np.zeros((len(facets), len(groups)), dtype=bool)
    in_group[which.ravel(), np.repeat(np.arange(len(groups)), list(map(len, groups)))] = True
    _, labels = np.unique(in_group, axis=0, return_inverse=True)
    numbers, places = np.unique(facets, return_inverse=True)
    points = gathered(geometry, numbers, geometry.owned_points)
    facets = places.reshape(facets.shape).astype(np.int32)
    return Walls(numbers, points, facets, labels.ravel().astype(np.int32))


def own_nodes(geometry: Triangulation, numbers: Indices) -> Indices:
    """The owned nodes that have one of these global `numbers`."""
    owned = geometry.halo.numbers[: geometry.owned]
    return np.flatnonzero(np.isin(owned, numbers)).astype(np.int32)


def gathered(geometry: Triangulation, numbers: Indices, values: Floats) -> Floats:
    """On every rank, the values at the rising global `numbers`, from those at the owned nodes."""
    return np.concatenate(geometry.comm.allgather(values[own_nodes(geometry, numbers)]))


def _tagged(geometry: Triangulation) -> list[Indices]:
    """The facets of each facet tag, and those around the cells of each cell tag."""
    cell_tags, facet_tags = internals.mesh_tags(geometry.space)
    numbers = geometry.halo.numbers
    marked = {tag: numbers[facets] for tag, facets in facet_tags.items()}
    rims = {tag: _once(sides(numbers[geometry.cells[rows]])) for tag, rows in cell_tags.items()}
    return [*_joined(geometry, marked), *map(_once, _joined(geometry, rims))]


def _joined(geometry: Triangulation, own: dict[int, Indices]) -> list[Indices]:
    parts = geometry.comm.allgather(own)
    tags = sorted(set().union(*parts))
    return [np.concatenate([part[tag] for part in parts if tag in part]) for tag in tags]


def sides(simplices: Indices) -> Indices:
    """Row n·i + k holds the sorted vertices of simplex i, which has n, without its k-th."""
    count = simplices.shape[1]
    others = (np.arange(count)[:, None] + np.arange(1, count)) % count
    return np.sort(simplices[:, others].reshape(-1, count - 1), axis=1)


def _once(facets: Indices) -> Indices:
    """The rows that occur only once. Sorting them as numbers is far faster than `np.unique`."""
    facets = facets[np.lexsort(facets.T)]
    is_new = np.ones(len(facets) + 1, dtype=bool)
    is_new[1:-1] = (facets[1:] != facets[:-1]).any(axis=1)
    return facets[is_new[:-1] & is_new[1:]]
