"""A mesh's walls, cut into corners, smooth curves between them, and in 3D smooth faces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Floats, Indices, Mask
from .moving_cells import unit
from .walls import Walls, sides

# Angles between neighbouring facets, in radians. Above the first they never stand for a curve.
# The second allows for files that hold six or seven digits.
SHARP = np.radians(35)
FLAT = 1e-4
# A curve has a corner where it turns this many times as much as at both nodes beside.
SUDDEN = 4


class Features(NamedTuple):
    """All index the walls' nodes. A closed curve ends with the node that it starts with."""

    corners: Mask
    curves: list[Indices]  # each (nodes,), in order
    faces: list[Indices]  # each (facets, 3)


class Joints(NamedTuple):
    """Where segments meet in a node, or triangles in an edge."""

    nodes: Indices  # (joints, 1 or 2)
    of_simplex: Indices  # (simplices, 2 or 3): the joint opposite each vertex
    pairs: Indices  # (joints, 2): the first and the last simplex at each
    turns: Floats  # the angle between those; π unless just two meet, with one label


def find(walls: Walls) -> Features:
    points = walls.points
    segments = walls.facets
    labels = walls.labels
    faces = []
    if points.shape[1] == 3:
        edges = _joints(points, walls.facets, walls.labels)
        ridges = _creases(edges)
        face = _components(edges, ~ridges)
        faces = [walls.facets[face == k] for k in range(face.max() + 1)]
        segments = edges.nodes[ridges]
        labels = np.zeros(len(segments), dtype=np.int32)

    corners = np.zeros(len(points), dtype=bool)
    if len(segments):
        joints = _joints(points, segments, labels)
        corners[joints.nodes[_creases(joints) | _sudden(joints)]] = True
    return Features(corners, list(_curves(segments, corners)), faces)


def _joints(points: Floats, simplices: Indices, labels: Indices) -> Joints:
    count = simplices.shape[1]
    nodes, which, meeting = np.unique(
        sides(simplices), axis=0, return_inverse=True, return_counts=True
    )
    order = np.argsort(which.ravel(), kind="stable")
    ends = np.cumsum(meeting)
    rows = np.column_stack([order[ends - meeting], order[ends - 1]])
    pairs = (rows // count).astype(np.int32)

    # The unit vectors that lead from a joint straight into its two simplices.
    origins = points[nodes[:, :1]]
    inwards = points[simplices.ravel()[rows]] - origins
    if count == 3:
        along = unit(points[nodes[:, 1:]] - origins)
        inwards -= along * (inwards * along).sum(axis=-1, keepdims=True)
    chords = np.linalg.norm(unit(inwards).sum(axis=1), axis=-1)
    turns = 2 * np.arcsin(np.minimum(chords / 2, 1))
    turns[(meeting != 2) | (labels[pairs[:, 0]] != labels[pairs[:, 1]])] = np.pi
    return Joints(nodes, which.reshape(-1, count).astype(np.int32), pairs, turns)


def _creases(joints: Joints) -> Mask:
    """The sharp joints, and those that end a flat part which has a node of its own."""
    bent = joints.turns > FLAT
    part = _components(joints, ~bent)
    is_inner = ~np.isin(joints.nodes, joints.nodes[bent]).all(axis=1)
    flat_parts = part[joints.pairs[is_inner]]
    ends_flat_part = np.isin(part[joints.pairs], flat_parts).any(axis=1)
    return (joints.turns > SHARP) | (bent & ends_flat_part)


def _sudden(joints: Joints) -> Mask:
    around = joints.of_simplex[joints.pairs].reshape(-1, 4)
    is_other = around != np.arange(len(around))[:, None]
    beside = (joints.turns[around] * is_other).max(axis=1)
    return joints.turns > SUDDEN * beside + FLAT


def _components(joints: Joints, joining: Mask) -> Indices:
    """A number for each simplex, which it shares with those that `joining` joints lead to."""
    count = len(joints.of_simplex)
    first, second = joints.pairs[joining].T
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _curves(segments: Indices, corners: Mask) -> Iterator[Indices]:
    """From corner to corner, and then the loops that have none."""
    unvisited: dict[int, list[int]] = {}
    for first, second in segments.tolist():
        unvisited.setdefault(first, []).append(second)
        unvisited.setdefault(second, []).append(first)
    for start in sorted(unvisited, key=lambda node: not corners[node]):
        while unvisited[start]:
            curve = [start]
            while len(curve) == 1 or not (corners[curve[-1]] or curve[-1] == start):
                following = unvisited[curve[-1]].pop()
                unvisited[following].remove(curve[-1])
                curve.append(following)
            yield np.array(curve, dtype=np.int32)
