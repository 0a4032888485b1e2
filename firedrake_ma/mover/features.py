"""A mesh's walls, cut into corners, smooth curves between them, and in 3D smooth faces."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Floats, Indices, Mask
from .walls import Walls

# Angles between neighbouring facets, in radians. gmsh gives a circle at least 7 sides, but few
# people accept under 11, and a smaller SHARP would pin the nodes of their circles.
SHARP = np.radians(35)
# Files that hold six or seven digits bend a plane by up to this.
FLAT = 1e-4
# A gentler turn is never a corner. Less would pin the foot of a smooth bump, and more would let
# nodes round off a polygon's corners visibly.
GENTLE = np.radians(1)
# A curve has a corner where it turns this many times as much as at both nodes beside. Grading
# alone gives up to about 2, and with far more the tips of a blunt lens would be missed.
SUDDEN = 4


class Tracks(NamedTuple):
    """The smooth curves or the smooth faces: their simplices, and which of them each is in."""

    simplices: Indices  # (count, 2 or 3), of the walls' nodes
    labels: Indices


class Features(NamedTuple):
    corners: Mask  # of the walls' nodes
    tracks: list[Tracks]  # the curves, and in 3D then the faces
    creases: Floats  # the angle by which the facets turn at each corner, or in 3D at each ridge


class Joints(NamedTuple):
    """Where segments meet in a node, or triangles in an edge."""

    nodes: Indices  # (joints, 1 or 2)
    of_simplex: Indices  # (simplices, 2 or 3): the joint opposite each vertex
    pairs: Indices  # (joints, 2): the first and the last simplex at each
    turns: Floats  # the angle between those
    is_break: Mask  # unless just two meet, with one label


def find(walls: Walls) -> Features:
    corners = np.zeros(len(walls.points), dtype=bool)
    segments, labels = walls.facets, walls.labels
    tracks = []
    creases = []
    if walls.facets.shape[1] == 3 and len(walls.facets):
        edges = _joints(walls, walls.facets, walls.labels)
        is_ridge = _creases(edges)
        tracks.append(Tracks(walls.facets, _components(edges, ~is_ridge)))
        creases.append(edges.turns[is_ridge])
        segments = edges.nodes[is_ridge]
        labels = np.zeros(len(segments), dtype=np.int32)
    if len(segments):
        joints = _joints(walls, segments, labels)
        is_corner = _creases(joints) | _sudden(joints)
        corners[joints.nodes[is_corner]] = True
        tracks.insert(0, Tracks(segments, _components(joints, ~is_corner)))
        creases.append(joints.turns[is_corner])
    return Features(corners, tracks, creases[0] if creases else np.empty(0))


def _joints(walls: Walls, simplices: Indices, labels: Indices) -> Joints:
    count = simplices.shape[1]
    others = (np.arange(count)[:, None] + np.arange(1, count)) % count
    sides = np.sort(simplices[:, others].reshape(-1, count - 1), axis=1)
    nodes, which, meeting = np.unique(sides, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(which.ravel(), kind="stable")
    ends = np.cumsum(meeting)
    rows = np.column_stack([order[ends - meeting], order[ends - 1]])
    pairs = (rows // count).astype(np.int32)

    # The unit vectors that lead from a joint straight into its two simplices.
    origins = walls.points[nodes[:, :1]]
    inwards = walls.periods.shortest(walls.points[simplices.ravel()[rows]] - origins)
    if count == 3:
        along = _unit(walls.periods.shortest(walls.points[nodes[:, 1:]] - origins))
        inwards -= along * (inwards * along).sum(axis=-1, keepdims=True)
    chords = np.linalg.norm(_unit(inwards).sum(axis=1), axis=-1)
    turns = 2 * np.arcsin(np.minimum(chords / 2, 1))
    is_break = (meeting != 2) | (labels[pairs[:, 0]] != labels[pairs[:, 1]])
    return Joints(nodes, which.reshape(-1, count).astype(np.int32), pairs, turns, is_break)


def _creases(joints: Joints) -> Mask:
    """The breaks, the sharp joints, and those that end a flat part which has a node of its own."""
    bent = joints.is_break | (joints.turns > FLAT)
    part = _components(joints, ~bent)
    is_inner = ~np.isin(joints.nodes, joints.nodes[bent]).all(axis=1)
    flat_parts = part[joints.pairs[is_inner]]
    ends_flat_part = np.isin(part[joints.pairs], flat_parts).any(axis=1)
    return joints.is_break | (joints.turns > np.where(ends_flat_part, GENTLE, SHARP))


def _sudden(joints: Joints) -> Mask:
    around = joints.of_simplex[joints.pairs].reshape(-1, 4)
    is_other = around != np.arange(len(around))[:, None]
    beside = (joints.turns[around] * is_other).max(axis=1)
    return joints.turns > np.maximum(SUDDEN * beside, GENTLE)


def _components(joints: Joints, joining: Mask) -> Indices:
    """A number for each simplex, which it shares with those that `joining` joints lead to."""
    count = len(joints.of_simplex)
    first, second = joints.pairs[joining].T
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
