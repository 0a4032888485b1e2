"""From the optimal map's values to a mesh: walls put back, and the cells' masses evened out."""

import math
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..core import parallel, sparse
from ..core.arrays import Floats
from ..newton.linear import solution
from ..transport.target import Target
from ..transport.target_density import TargetDensity, require_positive
from .moving_cells import MovingCells, hat_gradients, mean_value_weights
from .quadrature import symmetric_rule
from .sliding import Sliding

# A cell with less than this share of its due mass counts as folded.
THINNEST = 0.02
# Nodes inside follow a wall's node that is put back by more than this share of its cells' size.
NOTICEABLE = 0.25
# Evening out: the price of distorting a cell, beside that of a wrong mass, and LSQR's iterations.
STIFFNESS = 0.25
ITERATIONS = 12
# It is repeated, at most so often, while the spread is above UNEVEN and falls by the share GAIN.
ROUNDS = 20
UNEVEN = 0.1
GAIN = 0.05
# The shares of a step that are tried in turn.
DAMPINGS = (1, 1 / 2, 1 / 4, 1 / 8)


class Weighed(NamedTuple):
    """A placement of the owned nodes, and what it makes of the owned cells.

    `masses` is the monitor's integral over each, divided by its first volume and scaled to
    mean 1. It is negative in a folded cell.
    """

    points: Floats
    masses: Floats
    by_corner: Floats  # (cells, dim + 1, dim): the masses' derivatives
    hats: Floats  # (cells, dim + 1, dim): the hat functions' gradients
    spread: float
    folded: int  # over all ranks


class NodeOptimisation:
    """Places the nodes of the mesh that `domain` was made from."""

    def __init__(self, domain: Target) -> None:
        self._domain = domain
        geometry = self._geometry = domain.geometry
        self._sliding = Sliding(domain)
        self._cells = MovingCells(geometry)
        self._cell_count = parallel.total(geometry.comm, geometry.owned_cells)
        self._places, self._weights = symmetric_rule(geometry.dim)

    @PETSc.Log.EventDecorator("MAPlacement")
    def place(self, mapped: Floats, monitor: TargetDensity) -> Weighed:
        """From the map's values at the owned nodes. The result may have folded cells."""
        points = self._sliding.restored(mapped)
        if self._must_follow(mapped, points):
            points = self._following(mapped, points)
        return self.evened(points, monitor)

    def evened(self, points: Floats, monitor: TargetDensity) -> Weighed:
        """From any placement with the walls' nodes on them. No more cells fold than there."""
        best = self.weigh(points, monitor)
        for _ in range(ROUNDS):
            before = best
            best = self._improved(before, monitor)
            is_worthwhile = UNEVEN < best.spread < (1 - GAIN) * before.spread
            if best is before or not (is_worthwhile or best.folded):
                break
        return best

    def _improved(self, now: Weighed, monitor: TargetDensity) -> Weighed:
        step = self._step(now)
        for share in DAMPINGS:
            tried = self.weigh(self._sliding.snapped(now.points + share * step).points, monitor)
            if (tried.folded, tried.spread) < (now.folded, now.spread):
                return tried
        return now

    def weigh(self, points: Floats, monitor: TargetDensity) -> Weighed:
        comm = self._geometry.comm
        domain = self._domain
        corners = self._cells.at_corners(points)
        samples = domain.frame.framed(self._places @ corners).reshape(-1, self._geometry.dim)
        values, slopes = monitor.at(samples)
        require_positive(comm, values, domain.frame.placed(samples))
        means = values.reshape(-1, len(self._weights)) @ self._weights
        slopes = slopes.reshape(len(means), len(self._weights), self._geometry.dim)

        growth = self._cells.growth(corners)
        growth *= self._cell_count / parallel.total(comm, growth * means)
        masses = growth * means
        hats = hat_gradients(corners)
        by_corner = masses[:, None, None] * hats
        by_corner += growth[:, None, None] * ((self._places.T * self._weights) @ slopes)
        spread = math.sqrt(parallel.total(comm, (masses - 1) ** 2) / self._cell_count)
        folded = int(parallel.total(comm, ~(masses > THINNEST)))
        return Weighed(points, masses, by_corner, hats, spread, folded)

    def _must_follow(self, mapped: Floats, restored: Floats) -> bool:
        geometry = self._geometry
        growth = self._cells.growth(self._cells.at_corners(restored))
        sizes = abs(growth * geometry.volumes * math.factorial(geometry.dim)) ** (1 / geometry.dim)
        local = geometry.sum_around_nodes(sizes) / geometry.cells_around
        is_far = np.linalg.norm(restored - mapped, axis=1) > NOTICEABLE * local
        return parallel.anywhere(geometry.comm, is_far.any() or (growth <= 0).any())

    def _following(self, mapped: Floats, restored: Floats) -> Floats:
        """Each free node at the same mean of its neighbours as in the mapped mesh.

        With positive weights and a convex boundary no triangle turns over. A harmonic extension
        of the walls' shifts has negative weights in stretched cells, and folds those at a corner.
        """
        cells = self._cells
        is_free = np.ones(self._geometry.owned)
        is_free[self._sliding.held] = 0
        weights = mean_value_weights(cells.at_corners(mapped))
        totals = cells.around_nodes(weights.sum(axis=2))
        weights *= cells.at_corners(is_free / np.where(totals > 0, totals, 1))[..., None]
        matrix = cells.assembled(-weights)
        matrix.shift(1)
        framed = self._domain.frame.framed(restored)
        defects = [is_free * sparse.product(matrix, axis) for axis in framed.T]
        ksp = _krylov(matrix, "gmres", "gamg", rtol=1e-8, max_it=200)
        shifts = np.column_stack([solution(ksp, defect) for defect in defects])
        ksp.destroy()
        matrix.destroy()
        return restored - is_free[:, None] * _finite(shifts)

    def _step(self, now: Weighed) -> Floats:
        """A Gauss–Newton step δ on Σ (mass − 1)² + STIFFNESS |∇δ|², along the walls.

        The map is optimal for the continuous problem, and leaves straight cells uneven from one to
        the next. So a few iterations are enough, and they hardly move the mesh as a whole.
        """
        geometry = self._geometry
        cells = self._cells
        dim = geometry.dim
        # δ = ways·z at each node, where the scale makes the columns for z about equally long.
        ways = np.tile(np.eye(dim), (geometry.owned, 1, 1))
        ways[self._sliding.held] = self._sliding.snapped(now.points).tangents
        lengths = np.sqrt(cells.around_nodes((now.hats**2).sum(axis=2)))
        ways /= np.where(lengths > 0, lengths, np.inf)[:, None, None]
        at_corners = cells.at_corners(ways.reshape(-1, dim * dim)).reshape(-1, dim + 1, dim, dim)

        blocks = np.empty((geometry.owned_cells, 1 + dim * dim, dim + 1, dim))
        blocks[:, 0] = np.einsum("cki,ckij->ckj", now.by_corner, at_corners)
        distortion = np.einsum("ckl,ckij->cilkj", STIFFNESS**0.5 * now.hats, at_corners)
        blocks[:, 1:] = distortion.reshape(blocks[:, 1:].shape)
        load = np.zeros(blocks.shape[:2])
        load[:, 0] = 1 - now.masses

        matrix = cells.matrix(blocks)
        ksp = _krylov(matrix, "lsqr", "none", rtol=0, max_it=ITERATIONS)
        z = solution(ksp, load.ravel()).reshape(-1, dim)
        ksp.destroy()
        matrix.destroy()
        return _finite(np.einsum("nij,nj->ni", ways, z))


def _krylov(matrix: PETSc.Mat, method: str, preconditioner: str, **stop: float) -> PETSc.KSP:
    ksp = PETSc.KSP().create(comm=matrix.comm)
    # Multigrid reads options of its own accord, and the user's are not meant for it.
    ksp.setOptionsPrefix("firedrake_ma_placement_")
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.getPC().setType(preconditioner)
    ksp.setTolerances(**stop)
    return ksp


def _finite(shifts: Floats) -> Floats:
    """A linear solve that breaks down moves nothing, and the cells are judged as they are."""
    return np.where(np.isfinite(shifts), shifts, 0)
