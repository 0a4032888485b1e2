"""The derivative of the Laguerre cells' potential, map and distance in both densities.

It is a product of sparse matrices and of one inverse Laplacian, so its transpose comes free.
Vectors at sites or nodes are flat, with each one's components together.
"""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse as sp
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..core import sparse
from ..core.arrays import Floats
from ..newton import linear
from ..newton.options import ADJOINT, Options
from ..scheme.laguerre.diagram import Diagram
from ..scheme.laguerre.measure import Measure, Simplices
from ..taping.block import Derivative
from . import cell_costs
from .cells import CellSolution
from .density import Density
from .semidiscrete.level import Level
from .semidiscrete.newton import preconditioner_defaults

# The Hessian is singular along the constants of each connected part. So much of the level's graph
# is added, which the solve's tolerance does not see.
REGULAR = 1e-10
ACCURATE = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_max_it": 1000}


class OfCells(Derivative):
    def __init__(
        self,
        solution: CellSolution,
        source: Density,
        target: Density,
        options: Options,
    ) -> None:
        self.readings = [source, target]
        self._source = source
        self._shares = source.node_shares
        self._shapes = [source.simplices.weights.shape, target.simplices.weights.shape]
        voronoi = solution.voronoi
        plan = solution.plan
        frames = plan.frames
        dim = source.geometry.dim

        # The changes of the cells' totals at a fixed u, in the order of `voronoi`.
        inputs = sp.eye_array(sum(map(np.prod, self._shapes)), format="csr")
        split = np.prod(self._shapes[0])
        to_mesh = voronoi.scale * np.eye(dim)
        of_source = _Totals(voronoi.diagram, voronoi.u, voronoi.corners, to_mesh)
        of_source = of_source @ aslinearoperator(inputs[:split])
        corners = target.simplices.corners
        u = plan.outcome.values
        to_mesh = frames.unit * frames.to_source
        width = dim + 1 + dim**2
        back = _selection(np.argsort(plan.order), len(u))
        sort = aslinearoperator(_on_vectors(back, width))
        of_target = sort @ _Totals(plan.level.diagram, u, frames.of_target(corners), to_mesh)
        of_target = of_target @ aslinearoperator(inputs[split:])

        # u changes so that the masses agree again, and moves the faces.
        masses = back.T @ _blocks(np.tile(np.eye(width)[dim], (len(u), 1, 1)))
        du = _Inverse(plan.level, u, options) @ aslinearoperator(masses) @ (of_target - of_source)
        of_target = of_target + sort @ aslinearoperator(_by_faces(solution, to_mesh)) @ du
        du = aslinearoperator(back) @ du

        owners = _selection(solution.owners, len(u))
        # An empty cell has its owner's shape.
        shaped = aslinearoperator(_on_vectors(owners[voronoi.kept], width)) @ of_target
        on_source, on_target = _distance_slopes(solution)
        self._distance = (
            aslinearoperator(on_source) @ of_source + aslinearoperator(on_target) @ shaped
        )
        da = _centroid_slopes(voronoi.shapes.means, voronoi.masses) @ of_source
        db = _centroid_slopes(solution.shapes.means, voronoi.masses) @ of_target
        at_nodes = _on_vectors(owners, dim)

        points = source.mesh.points
        reach = _blocks((points - points[voronoi.kept][solution.owners])[:, None])
        self._u = (
            aslinearoperator(frames.unit * owners) @ du + aslinearoperator(reach @ at_nodes) @ db
        )

        carried = sp.eye_array(len(points)) + solution.gradient.along(solution.arms)
        carried = _on_vectors(carried @ owners, dim)
        landed = _blocks(_landing(solution, corners))
        self._map = aslinearoperator(landed @ carried) @ db
        self._map = self._map - aslinearoperator(landed @ _blocks(solution.slopes) @ carried) @ da

    def tangent(self, changes: Sequence[Floats]) -> list[Any]:
        change = np.concatenate([each.ravel() for each in changes])
        u = self._u @ change
        mapped = (self._map @ change).reshape(len(u), -1)
        own = self._source.own
        return [own(u - self._shares @ u), own(mapped), (self._distance @ change).item()]

    def adjoint(self, weights: Sequence[Any]) -> list[Floats]:
        comm = self._source.geometry.comm
        on_u, on_map = (np.concatenate(comm.allgather(own)) for own in weights[:2])
        result = self._u.T @ (on_u - self._shares * on_u.sum())
        result += self._map.T @ on_map.ravel() + self._distance.T @ np.array([weights[2]])
        parts = np.split(result, [np.prod(self._shapes[0])])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


class _Inverse(LinearOperator):
    """Of the level's Hessian, on vectors that every rank holds."""

    def __init__(self, level: Level, u: Floats, options: Options) -> None:
        super().__init__(float, (len(u), len(u)))
        self._diagram = diagram = level.diagram
        given = {
            key.removeprefix(ADJOINT): value
            for key, value in options.chosen.items()
            if key.startswith(ADJOINT)
        }
        defaults = {} if "pc_type" in given else preconditioner_defaults()
        self._options = Options(ACCURATE | defaults | given, None)
        self._ksp = PETSc.KSP().create(comm=diagram.comm)
        self._ksp.setOptionsPrefix(self._options.prefix)
        rows = level.regularised(u, REGULAR)
        self._ksp.setOperators(sparse.to_petsc(rows, diagram.own_count, diagram.comm))
        with self._options.inserted():
            self._ksp.setFromOptions()

    def _matvec(self, load: Floats) -> Floats:
        load = load.ravel() - load.mean()
        with self._options.inserted():
            own = linear.solution(self._ksp, load[self._diagram.own])
        if self._ksp.getConvergedReason() < 0:
            raise fd.ConvergenceError("the linear solve for the cells' derivative did not converge")
        return self._diagram.gathered(own)

    _rmatvec = _matvec


class _Totals(LinearOperator):
    """From simplices' weights to the cells' `totals`, in the coordinates `corners` @ `to_mesh`."""

    def __init__(self, diagram: Diagram, u: Floats, corners: Floats, to_mesh: Floats) -> None:
        self._placing = _placing(to_mesh)
        super().__init__(float, (len(u) * len(self._placing), corners[..., 0].size))
        self._diagram = diagram
        self._u = u
        self._corners = corners

    def _measure(self, weights: Floats) -> Measure:
        weights = weights.reshape(self._corners.shape[:2])
        return Measure(self._diagram.kernels, Simplices(self._corners, weights))

    def _matvec(self, weights: Floats) -> Floats:
        if not weights.any():
            return np.zeros(self.shape[0])
        cells = self._diagram.integrate(self._u, self._measure(weights), second_moments=True)
        return (cells.totals @ self._placing).ravel()

    def _rmatvec(self, on_totals: Floats) -> Floats:
        if not on_totals.any():
            return np.zeros(self.shape[1])
        coefficients = on_totals.reshape(len(self._u), -1) @ self._placing
        everywhere = self._measure(np.ones(self.shape[1]))
        return self._diagram.transposed(self._u, everywhere, self._corners, coefficients).ravel()


def _placing(to_mesh: Floats) -> Floats:
    """The symmetric matrix that takes a row of totals to the mesh's coordinates."""
    return block_diag(to_mesh, 1, np.kron(to_mesh, to_mesh))


def _by_faces(solution: CellSolution, to_mesh: Floats) -> sp.csr_array:
    """The derivative of the cells' totals in the level's own u."""
    diagram = solution.plan.level.diagram
    cells = solution.cells
    count, width = cells.totals.shape
    sites = diagram.gathered(np.repeat(np.arange(count)[diagram.own], np.diff(cells.starts)))
    neighbours = diagram.gathered(cells.neighbours)
    faces = diagram.gathered(cells.faces @ _placing(to_mesh))
    rows = np.tile(_flat(sites, width), 2)
    columns = np.append(neighbours, sites).repeat(width)
    return sp.csr_array((np.append(faces, -faces), (rows, columns)), (count * width, count))


def _centroid_slopes(centroids: Floats, masses: Floats) -> LinearOperator:
    count, dim = centroids.shape
    blocks = np.zeros((count, dim, dim + 1 + dim**2))
    blocks[..., :dim] = np.eye(dim)
    blocks[..., dim] = -centroids
    return aslinearoperator(_blocks(blocks / masses[:, None, None]))


def _distance_slopes(solution: CellSolution) -> tuple[Floats, Floats]:
    """A row of derivatives in the Voronoi cells' totals, and one in the Laguerre cells'."""
    voronoi = solution.voronoi
    source, target = voronoi.shapes, solution.shapes
    shift = solution.plan.frames.target - voronoi.centre
    moves = target.means - source.means + shift
    forth, back = cell_costs.matrices(source, target)
    dim = len(shift)
    on_source = source.slopes(-2 * moves, np.eye(dim) - forth)
    on_source[:, dim] += cell_costs.costs(source, target, shift)
    on_target = target.slopes(2 * moves, np.eye(dim) - back)
    # The distance has a corner at 0, where its slope is taken to be 0.
    by_square = 1 / (2 * solution.distance) if solution.distance else 0
    return by_square * on_source.reshape(1, -1), by_square * on_target.reshape(1, -1)


def _landing(solution: CellSolution, corners: Floats) -> Floats:
    """At each node, the derivative of the closest point in the target's support."""
    simplices, weights, distances = solution.landing
    dim = corners.shape[-1]
    result = np.tile(np.eye(dim), (len(distances), 1, 1))
    moved = np.flatnonzero(distances)
    own = corners[simplices[moved]]
    edges = own - own[np.arange(len(moved)), weights[moved].argmax(axis=1), None]
    edges *= weights[moved, :, None] > 0
    result[moved] = np.linalg.pinv(edges, rcond=1e-10) @ edges
    return result


def _flat(indices: np.ndarray, width: int) -> np.ndarray:
    return (width * indices[:, None].astype(np.intp) + np.arange(width)).ravel()


def _selection(indices: np.ndarray, count: int) -> sp.csr_array:
    return sp.eye_array(count, format="csr")[indices]


def _on_vectors(matrix: Any, dim: int) -> sp.csr_array:
    return sp.kron(matrix, sp.eye_array(dim), format="csr")


def _blocks(blocks: Floats) -> sp.csr_array:
    """The block diagonal matrix of `blocks` (count, rows, columns)."""
    places = np.arange(len(blocks) + 1)
    return sp.bsr_array((blocks, places[:-1], places)).tocsr()
