"""Transport from a mesh by Laguerre cells: Oliker and Prussner's scheme.

Node i stands for the source's mass m_i in its Voronoi cell, which has the centroid a_i. Its
Laguerre cell has the same mass of the target, with the centroid b_i. The map takes a_i to b_i. So
a translation comes out exactly, the distance from a density to itself is 0, and a node on the
boundary, which lies O(h) from its a_i, is no worse than any other.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..core.arrays import Floats, Indices, determinants
from ..kernels import Kernels
from ..scheme.laguerre.diagram import Cells, Diagram, site_order
from ..scheme.laguerre.measure import Closest, Measure
from . import cell_costs
from .cell_costs import Gaussians
from .density import Density
from .semidiscrete.solver import TOLERANCE, Plan, SemiDiscrete

# A node around which the source is below this share of its mean leaves its mass to the nearest
# other node. Its cell would be a sliver, which costs much time, and W₂ feels it by less than this.
MERGED = 1e-4
# The centroids a_i span a node's surroundings if their gradient has at least this determinant.
# It is 3/4 on a side and 1/2 at a corner, and falls to 0 beyond the support's edge.
SPANNED = 0.1
# The map is extrapolated from a_i to the node over at most so many of the mesh's sizes.
FARTHEST = 2


class Voronoi:
    """The source's mass around those of its nodes that are `kept`, which are the diagram's sites.

    The diagram is in the coordinates (x − `centre`) / `scale`, and the `shapes` are less `centre`.
    """

    def __init__(self, kernels: Kernels, source: Density) -> None:
        points = source.mesh.points
        self.centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.scale = source.geometry.diameter
        self.corners = (source.simplices.corners - self.centre) / self.scale
        measure = Measure(kernels, source.simplices._replace(corners=self.corners))
        self.kept = np.arange(len(points), dtype=np.int32)
        for may_merge in (True, False):
            sites = (points[self.kept] - self.centre) / self.scale
            order = site_order(kernels, sites)
            self.kept = self.kept[order]
            self.diagram = Diagram(kernels, source.geometry.comm, sites[order])
            self.u = np.einsum("nd,nd->n", self.diagram.sites, self.diagram.sites) / 2
            cells = self.diagram.integrate(self.u, measure, second_moments=True)
            heavy = cells.masses > MERGED * source.node_shares[self.kept]
            if heavy.all() or not may_merge:
                break
            self.kept = self.kept[heavy]
        self.masses = cells.masses.copy()
        matrix = self.scale * np.eye(points.shape[1])
        self.shapes = Gaussians.placed(cells.centroids(), cells.covariances(), matrix)


class NodalGradient:
    """The mean, by volume, of a P1 function's gradients around each node of the whole mesh."""

    def __init__(self, density: Density) -> None:
        points, cells, _ = density.mesh
        count, corners = cells.shape
        maps = np.empty((count, corners, corners - 1))
        density.geometry.kernels.cell_maps(cell_count=count, cells=cells, points=points, maps=maps)
        maps[:, 0] = -np.einsum("ckd->cd", maps[:, 1:])
        volumes = 1 / abs(determinants(maps[:, 1:]))

        def by_cell(entries: Floats) -> csr_array:
            starts = np.arange(0, cells.size + 1, corners)
            return csr_array((entries.ravel(), cells.ravel(), starts), (count, len(points)))

        sums = by_cell(volumes.repeat(corners)).T
        self._volumes = sums.sum(axis=1)
        self._sums = sums
        self._slopes = [by_cell(maps[..., axis]) for axis in range(corners - 1)]
        self.sizes = (self._volumes / np.bincount(cells.ravel())) ** (1 / (corners - 1))

    def __call__(self, vectors: Floats) -> Floats:
        """(nodes, dim, dim): each component's slope along each axis."""
        columns = [self._sums @ (slopes @ vectors) for slopes in self._slopes]
        return np.stack(columns, axis=-1) / self._volumes[:, None, None]

    def along(self, arms: Floats) -> csr_array:
        """The matrix of the slope along each node's arm."""
        factors = (diags_array(arm / self._volumes) for arm in arms.T)
        terms = zip(factors, self._slopes, strict=True)
        return csr_array(sum(factor @ (self._sums @ slopes) for factor, slopes in terms))


class CellSolution(NamedTuple):
    """`u` and `mapped` are at all nodes. The rest is how they came about."""

    u: Floats
    mapped: Floats
    distance: float
    voronoi: Voronoi
    plan: Plan
    cells: Cells  # in the plan's order and frame, with second moments
    shapes: Gaussians  # theirs, in the order of `voronoi`, less the plan's origin in the target
    owners: Indices  # for each node, its own site or the one whose tangent plane is highest
    gradient: NodalGradient
    arms: Floats  # (nodes, dim): from a_i to the node, in the mesh's coordinates
    slopes: Floats  # (nodes, dim, dim): the derivative of b in a, where there is an arm
    landing: Closest  # in the target's support


def solve(
    solver: SemiDiscrete, source: Density, target: Density, guess: Floats | None, to_rounding: bool
) -> CellSolution:
    """`guess` is a potential at all nodes. A Taylor test needs a solution `to_rounding`."""
    points = source.mesh.points
    voronoi = Voronoi(solver.kernels, source)
    sites = points[voronoi.kept]
    start = None if guess is None else guess[voronoi.kept]
    plan = solver.solve(
        sites, voronoi.masses, target.simplices, start, 0 if to_rounding else TOLERANCE
    )
    frames = plan.frames

    owners = owners_of(plan, points)
    filled = plan.masses > 0
    owners[voronoi.kept[filled]] = np.flatnonzero(filled)
    level = plan.level
    cells = level.diagram.integrate(plan.outcome.values, level.measure, second_moments=True)
    places = np.argsort(plan.order)[owners[voronoi.kept]]
    matrix = frames.unit * frames.to_source
    shapes = Gaussians.placed(cells.centroids()[places], cells.covariances()[places], matrix)
    costs = cell_costs.costs(voronoi.shapes, shapes, frames.target - voronoi.centre)
    distance = max(float(voronoi.masses @ costs), 0) ** 0.5

    a, b = voronoi.shapes.means, shapes.means
    offsets = points - sites[owners]
    u = plan.potential[owners] + np.einsum("nd,nd->n", offsets, frames.target + b[owners])

    gradient = NodalGradient(source)
    arms, slopes = _extrapolation(gradient, points - voronoi.centre, a[owners], b[owners])
    mapped = frames.target + b[owners] + np.einsum("nij,nj->ni", gradient(b[owners]), arms)
    # A cell that straddles a gap in the target has its centroid in that gap.
    landing = Measure(solver.kernels, target.simplices).closest(mapped)
    mapped = landing.of(target.simplices.corners)
    return CellSolution(
        u, mapped, distance, voronoi, plan, cells, shapes, owners, gradient, arms, slopes, landing
    )


def owners_of(plan: Plan, points: Floats) -> Indices:
    """For each of `points`, the site whose tangent plane is highest there.

    Those planes extend u as a convex function, and the map beyond the source's support.
    """
    frames = plan.frames
    diagram = plan.level.diagram
    state = plan.level.at(plan.outcome.values)
    filled = np.flatnonzero(state.cells.masses > 0)
    slopes = state.cells.centroids()[filled]
    order = site_order(diagram.kernels, slopes)
    filled = filled[order]
    conjugate = np.einsum("nd,nd->n", slopes[order], diagram.sites[filled]) - state.u[filled]
    dual = Diagram(diagram.kernels, diagram.comm, slopes[order])
    return plan.order[filled[dual.owners(conjugate, frames.of_source(points))]]


def _extrapolation(
    gradient: NodalGradient, x: Floats, a: Floats, b: Floats
) -> tuple[Floats, Floats]:
    """The arms that take the P1 function a to x, to first order, and the derivative of b in a."""
    of_a = gradient(a)
    is_spanned = determinants(of_a) > SPANNED
    inverses = np.zeros_like(of_a)
    inverses[is_spanned] = np.linalg.inv(of_a[is_spanned])
    arms = np.einsum("nij,nj->ni", inverses, x - a)
    is_far = np.linalg.norm(arms, axis=1) > FARTHEST * gradient.sizes
    inverses[is_far] = 0
    arms[is_far] = 0
    return arms, gradient(b) @ inverses
