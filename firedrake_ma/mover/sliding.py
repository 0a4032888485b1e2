"""Keeps each node of a moving mesh on the corner, curve or face where it first was."""

from typing import NamedTuple

import numpy as np

from ..core import parallel
from ..core.arrays import Floats, Indices, Mask
from . import quadrics
from .cells import SAME, Cells
from .features import FLAT, Features, Tracks
from .tree import tree_over
from .walls import Walls, own_nodes

# Rounds of the search for the point of a facet that a place on the curved wall lies over. Each
# gains a factor of about the square of the angle between facets.
ROUNDS = 3


class Snapped(NamedTuple):
    points: Floats
    ways: Floats  # (nodes, dim, dim): the projection onto the directions in which each may go


class SmoothWalls:
    """The smooth curves or faces that some `tracks` stand for.

    A point of a facet is lifted halfway to the mean of its projections on the tangents at the
    facet's corners, which is right to second order. On a quadric it then goes the rest of the way.
    `bends` (simplices, n) is the angle between each facet and those tangents.
    """

    def __init__(self, cells: Cells, walls: Walls, tracks: Tracks) -> None:
        self._kernels = cells.kernels
        self._periods = walls.periods
        corners = walls.corners(tracks.simplices)
        flat = _tangents(corners)
        normals = np.eye(cells.dim) - _tangents_at_corners(corners, tracks, flat)
        self.bends = np.linalg.norm(normals @ flat[:, None], axis=(2, 3))
        self._curved = np.unique(tracks.labels[self.bends.max(axis=1) > FLAT])
        self._quadrics = {}
        for label in self._curved.tolist():
            points = np.unique(corners[tracks.labels == label].reshape(-1, cells.dim), axis=0)
            if quadric := quadrics.through(points, corners.shape[1] - 1):
                self._quadrics[label] = quadric

        rows, self._corners = walls.periods.images(corners, cells.box)
        self._tree = tree_over(cells.kernels, self._corners)
        self._labels, self._flat, self._normals = tracks.labels[rows], flat[rows], normals[rows]

    def snapped(self, points: Floats, labels: Indices) -> Snapped:
        """Each point at the nearest place on the track with its label."""
        wrapped = self._periods.wrapped(points)
        facets, _, placed = self._feet(wrapped, labels)
        ways = self._flat[facets]
        bent = np.flatnonzero(np.isin(labels, self._curved))
        if len(bent):
            placed[bent], ways[bent] = self._lifted(wrapped[bent], labels[bent])
        for label, quadric in self._quadrics.items():
            placed[labels == label] = quadric.nearest(placed[labels == label])
        return Snapped(placed + (points - wrapped), ways)

    def _lifted(self, points: Floats, labels: Indices) -> Snapped:
        lifts = np.zeros_like(points)
        for _ in range(ROUNDS):
            facets, weights, feet = self._feet(points - lifts, labels)
            normals = weights[..., None, None] * self._normals[facets]
            lifts = np.einsum("nkij,nkj->ni", normals, self._corners[facets] - feet[:, None]) / 2
        ways = _nearest_projections(-normals.sum(axis=1), weights.shape[1] - 1)
        return Snapped(feet + lifts, ways)

    def _feet(self, points: Floats, labels: Indices) -> tuple[Indices, Floats, Floats]:
        """The nearest facets, and the weights and the places of the nearest points in them."""
        facets = np.empty(len(points), dtype=np.int32)
        weights = np.zeros((len(points), self._corners.shape[1]))
        self._kernels.nearest_labelled(
            **self._tree,
            labels=self._labels,
            count=len(points),
            points=np.ascontiguousarray(points),
            wanted=labels,
            simplices=facets,
            weights=weights,
        )
        corners = self._corners[facets]
        # In this form a coordinate that is constant on the facet comes out exactly.
        offsets = np.einsum("nk,nkd->nd", weights, corners - corners[:, :1])
        return facets, weights, corners[:, 0] + offsets


def _tangents(corners: Floats) -> Floats:
    """The projection on each simplex's own line or plane."""
    basis = np.linalg.qr((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))[0]
    return basis @ basis.transpose(0, 2, 1)


def _tangents_at_corners(corners: Floats, tracks: Tracks, flat: Floats) -> Floats:
    """(simplices, n, dim, dim): from the `flat` ones around each node, within one track.

    The weights are Max's, which suit a circle or a sphere however unevenly it is meshed.
    """
    n = corners.shape[1]
    edges = corners[:, 1:] - corners[:, :1]
    measures = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    squares = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=3) + np.eye(n)
    weights = measures[:, None] / squares.prod(axis=2)
    keys = tracks.labels[:, None].astype(np.int64) << 32 | tracks.simplices
    distinct, which = np.unique(keys, return_inverse=True)
    which = which.reshape(keys.shape)
    sums = np.zeros((len(distinct), *flat.shape[1:]))
    np.add.at(sums, which, weights[..., None, None] * flat[:, None])
    return _nearest_projections(sums, n - 1)[which]


def _nearest_projections(matrices: Floats, rank: int) -> Floats:
    basis = np.linalg.eigh(matrices)[1][..., -rank:]
    return basis @ basis.transpose(0, 2, 1)


class Sliding:
    """Methods take and give points for all owned nodes. The walls' `pinned` nodes stay.

    `bends` is the angle at each owned node between the wall that it slides on and its facets.
    """

    def __init__(self, cells: Cells, walls: Walls, features: Features, pinned: Mask) -> None:
        self._cells = cells
        held = own_nodes(cells, walls.numbers)
        places = np.searchsorted(walls.numbers, cells.halo.numbers[held])
        taken = features.corners | pinned
        self._still = held[taken[places]]
        self.bends = np.zeros(cells.owned)
        self._sliders: list[tuple[SmoothWalls, Indices, Indices]] = []
        for tracks in features.tracks:
            labels = np.full(len(taken), -1, dtype=np.int32)
            labels[tracks.simplices] = tracks.labels[:, None]
            labels[taken] = -1
            taken[tracks.simplices] = True
            own = labels[places] >= 0
            smooth = SmoothWalls(cells, walls, tracks)
            self._sliders.append((smooth, held[own], labels[places[own]]))
            bends = np.zeros(len(taken))
            np.maximum.at(bends, tracks.simplices, smooth.bends)
            self.bends[held[own]] = bends[places[own]]
        self._held = held

    def snapped(self, points: Floats) -> Snapped:
        """With each node at the nearest place that it may have."""
        cells = self._cells
        points = points.copy()
        ways = np.tile(np.eye(cells.dim), (len(points), 1, 1))
        for smooth, nodes, labels in self._sliders:
            points[nodes], ways[nodes] = smooth.snapped(points[nodes], labels)
        if cells.sphere:
            radii = points - cells.sphere.centre
            radii /= np.linalg.norm(radii, axis=1, keepdims=True)
            points = cells.sphere.centre + cells.sphere.radius * radii
            radii[self._held] = 0
            ways -= radii[:, :, None] * radii[:, None]
        points[self._still] = cells.first[self._still]
        ways[self._still] = 0
        return Snapped(points, ways)

    def near(self, points: Floats) -> Snapped:
        """Like `snapped`, but leaves them as they are if they already lie on their walls."""
        snapped = self.snapped(points)
        gaps = abs(snapped.points - points)[self._held]
        is_off = parallel.largest(self._cells.comm, gaps) > SAME * self._cells.diameter
        return snapped if is_off else snapped._replace(points=points)
