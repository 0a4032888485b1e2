"""Keeps each node of a moving mesh on the corner, curve or face where it first was."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from ..core.arrays import Floats, Indices
from ..geometry.boundary import Boundary
from ..transport.target import Target
from . import features, walls

# A point lies on the hull if it is no farther off than this share of the domain's length.
ON_HULL = 1e-9


class Track(NamedTuple):
    """A curve or a face, and the `nodes` of the walls that slide on it."""

    nodes: Indices
    facets: Boundary


class Snapped(NamedTuple):
    points: Floats
    tangents: Floats  # (held nodes, dim, dim): the projection onto the ways that each may go


class Sliding:
    """`held` lists the owned nodes on walls. Methods take and give points for all owned nodes."""

    def __init__(self, domain: Target) -> None:
        self._domain = domain
        geometry = self._geometry = domain.geometry
        self._walls = walls.find(geometry)
        self._features = features.find(self._walls)
        self.held = walls.own_nodes(geometry, self._walls.numbers)
        self._places = np.searchsorted(self._walls.numbers, geometry.halo.numbers[self.held])

        taken = self._features.corners.copy()
        self._tracks: list[Track] = []
        for curve in self._features.curves:
            # In 3D a segment is a triangle with a repeated vertex.
            segments = np.column_stack([curve[:-1], *[curve[1:]] * (geometry.dim - 1)])
            self._add_track(np.unique(curve[~taken[curve]]), segments)
            taken[curve] = True
        self._on_faces = np.flatnonzero(~taken)
        for face in self._features.faces:
            self._add_track(np.unique(face[~taken[face]]), face)

    def _add_track(self, nodes: Indices, facets: Indices) -> None:
        own = np.intersect1d(nodes, self._places)
        if len(own):
            corners = self._walls.points[facets]
            tree = Boundary(MPI.COMM_SELF, self._geometry.kernels, facets, corners)
            self._tracks.append(Track(own, tree))

    def restored(self, points: Floats) -> Floats:
        """With the corners put back, and the nodes between them stretched evenly to follow.

        The optimal map carries nodes around an obtuse corner. The closest points on their own
        side would all be that corner.
        """
        first = self._walls.points
        mapped = walls.gathered(self._geometry, self._walls.numbers, points)
        placed = mapped.copy()
        for curve in self._features.curves:
            if self._features.corners[curve[0]]:
                placed[curve] = _along(first[curve], _shares(mapped[curve]))
            elif not np.isin(self._walls.numbers[curve], self._geometry.boundary.numbers).all():
                # The map takes no heed of a loop inside, which is put back without turning it.
                shares = _shares(mapped[curve])
                shares += np.mean(_shares(first[curve]) - shares)
                placed[curve] = _along(first[curve], shares % 1)
        if len(self._on_faces):
            placed[self._on_faces] += self._over_faces(mapped, placed - mapped)
        points = points.copy()
        points[self.held] = placed[self._places]
        return self.snapped(points).points

    def _over_faces(self, mapped: Floats, shifts: Floats) -> Floats:
        """The ridges' `shifts`, extended by springs along the edges. Short ones are stiff."""
        free = self._on_faces
        if not shifts.any():
            return shifts[free]
        first, second = walls.sides(self._walls.facets).T
        lengths = np.linalg.norm(mapped[first] - mapped[second], axis=1)
        stiffness = lengths.mean() / (lengths + 1e-6 * lengths.mean())
        springs = coo_array((stiffness, (first, second)), shape=(len(mapped),) * 2)
        springs = springs + springs.T
        # The excess pins a closed face, which no ridge holds.
        laplacian = (diags_array((1 + 1e-9) * springs.sum(axis=1)) - springs).tocsr()[free]
        return splu(laplacian[:, free].tocsc()).solve(-(laplacian @ shifts))

    def snapped(self, points: Floats) -> Snapped:
        """With each held node at the closest point of its own corner, curve or face."""
        dim = self._geometry.dim
        points = points.copy()
        placed = self._walls.points[self._places]
        tangents = np.zeros((len(placed), dim, dim))
        for nodes, facets in self._tracks:
            own = np.searchsorted(self._places, nodes)
            closest = facets.closest(points[self.held[own]])
            corners = self._walls.points[closest.numbers]
            edges = corners[:, 1:] - corners[:, :1]
            # In this form a coordinate that is constant on the facet comes out exactly.
            placed[own] = corners[:, 0] + np.einsum("nk,nkd->nd", closest.weights[:, 1:], edges)
            tangents[own] = np.linalg.pinv(edges, rcond=1e-10) @ edges
        points[self.held] = placed
        if dim == 3:
            sliders = np.intersect1d(self.held[tangents.any(axis=(1, 2))], self._geometry.exterior)
            points[sliders] = self._on_hull(points[sliders])
        return Snapped(points, tangents)

    def _on_hull(self, points: Floats) -> Floats:
        """A curved surface's facets may fold inwards. Nodes on them would make it not convex."""
        domain = self._domain
        lifted = domain.frame.placed(
            domain.hull.radial_projection(2 * domain.frame.framed(points)).points
        )
        is_below = np.linalg.norm(lifted - points, axis=1) > ON_HULL * domain.length
        return np.where(is_below[:, None], lifted, points)


def _shares(curve: Floats) -> Floats:
    """How far along the polyline each of its points lies, from 0 to 1."""
    lengths = np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))
    return np.append(0, lengths / lengths[-1])


def _along(curve: Floats, shares: Floats) -> Floats:
    knots = _shares(curve)
    return np.column_stack([np.interp(shares, knots, axis) for axis in curve.T])
