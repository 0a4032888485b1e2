"""The cells C_i = {y : y·x_i − u_i ≥ y·x_j − u_j for all j}, of which each rank cuts its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from ...core import memory, parallel
from ...core.arrays import EPSILON, Floats, Indices, Mask
from ...errors import DataError
from ...kernels import Kernels
from .measure import Measure
from .tree import depth_for, node_boxes, tree_order

# Sites in a leaf. With more, each cell tests too many; with fewer, the tree is deep.
LEAF = 8
# First guesses of the vertices that a cell needs room for, and of the faces that it has on
# average. Both grow if they must.
ROOM = 256
FACES = {2: 10, 3: 24}
# The search copies so many vertices onto the stack, in 2 MB of its usual 8.
MOST_ROOM = 2**16


class Cells(NamedTuple):
    """Integrals of a density ν over all cells, and over the faces of the rank's own.

    The rank's k-th cell has the faces from `starts[k]` to `starts[k + 1]`. A face's integrals are
    divided by |x_i − x_j|, which makes them the derivatives of the cell's in its neighbour's u.
    """

    totals: Floats  # (sites, width): ∫ y ν, then ∫ ν, and then ∫ y yᵀ ν if that was asked for
    starts: Indices
    neighbours: Indices
    faces: Floats  # (faces, width): likewise
    dim: int

    @property
    def masses(self) -> Floats:
        return self.totals[:, self.dim]

    @property
    def moments(self) -> Floats:
        return self.totals[:, : self.dim]

    def centroids(self) -> Floats:
        """NaN for an empty cell."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.moments / self.masses[:, None]

    def covariances(self) -> Floats:
        """(sites, dim, dim); NaN for an empty cell. It needs the second moments."""
        centroids = self.centroids()
        second = self.totals[:, self.dim + 1 :].reshape(-1, self.dim, self.dim)
        with np.errstate(invalid="ignore", divide="ignore"):
            return second / self.masses[:, None, None] - centroids[:, None] * centroids[..., None]

    def rows(self, entries: np.ndarray, sites: int) -> csr_array:
        """A matrix with one of `entries` for each face, in the neighbour's column."""
        return csr_array((entries, self.neighbours, self.starts), (len(self.starts) - 1, sites))


class Relaxation(NamedTuple):
    """Which cells to fit: the `chosen`, and then their neighbours, up to `fits` times as many.

    A cell is left alone between `light` and `heavy` times its due, and else is fitted to within
    the share `tolerance`.
    """

    chosen: np.ndarray
    light: float
    heavy: float
    tolerance: float
    fits: int


def site_order(kernels: Kernels, points: Floats) -> Indices:
    """The order that a Diagram needs. It does not depend on the order of `points`."""
    by_place = np.lexsort(points.T).astype(np.int32)
    return by_place[tree_order(kernels, points[by_place], depth_for(len(points), 2))]


class Diagram:
    """`sites` (count, dim) are distinct, in `site_order`, and the same on every rank.

    So is every u. Sites and measures must be of about unit size, and near 0.
    This rank cuts the cells of the slice `own`.
    """

    def __init__(self, kernels: Kernels, comm: MPI.Comm, sites: Floats) -> None:
        self.kernels = kernels
        self.comm = comm
        self.sites = sites = np.ascontiguousarray(sites)
        count = len(sites)
        self.own = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        self.own_count = self.own.stop - self.own.start
        self._depth = depth_for(count, LEAF)
        self._boxes = node_boxes(kernels, sites[:, None], self._depth)
        self._room = ROOM
        self._all_own = np.arange(self.own.start, self.own.stop, dtype=np.int32)
        # Each cell is cut first by its last neighbours, which spares most of the search.
        self._likely_starts = np.zeros(self.own_count + 1, dtype=np.int32)
        self._likely = np.empty(0, dtype=np.int32)

    def gathered(self, own: np.ndarray) -> np.ndarray:
        """Values for all cells, from each rank's for its own."""
        return np.concatenate(self.comm.allgather(own)) if self.comm.size > 1 else own

    def owners(self, u: Floats, points: Floats) -> Indices:
        """The cell in which each of `points` lies. Ranks do not talk."""
        owners = np.empty(len(points), dtype=np.int32)
        self.kernels.find_owners(
            **self._bounded(u), size=len(points), points=np.ascontiguousarray(points), owners=owners
        )
        return owners

    @PETSc.Log.EventDecorator("MACells")
    def integrate(self, u: Floats, measure: Measure, second_moments: bool = False) -> Cells:
        dim = self.sites.shape[1]
        with parallel.together(self.comm):
            cells = self._cut(
                self._layout(u, measure), self._all_own, dim + 1 + second_moments * dim**2
            )
        return self._kept(cells)

    @PETSc.Log.EventDecorator("MACells")
    def updated(self, cells: Cells, changed: Mask, u: Floats, measure: Measure) -> Cells:
        """As `integrate`, from the `cells` of a u that differs only at the `changed` sites.

        A cell is cut again if it has or had such a neighbour. One that those have swallowed
        or uncovered shows by the faces that its own neighbours lose or gain.
        """
        count = len(u)
        before = cells.rows(np.ones(len(cells.neighbours), dtype=np.int8), count)
        layout = self._layout(u, measure)
        parts = [cells._replace(totals=cells.totals[self.own])]
        cut = [self._all_own]
        wanted = changed
        done = np.zeros(count, dtype=bool)
        while wanted.any():
            done |= wanted
            chosen = self._all_own[wanted[self.own]]
            with parallel.together(self.comm):
                part = self._cut(layout, chosen, cells.totals.shape[1])
            parts.append(part)
            cut.append(chosen)
            old = before[chosen - self.own.start]
            new = part.rows(np.ones(len(part.neighbours), dtype=np.int8), count)
            reached = np.zeros(count, dtype=bool)
            reached[(old != new).indices] = True
            reached[new[np.flatnonzero(changed[chosen])].indices] = True
            self.comm.Allreduce(MPI.IN_PLACE, reached, op=MPI.LOR)
            wanted = reached & ~done
        latest = np.zeros(self.own_count, dtype=np.intp)
        rows = np.concatenate(cut) - self.own.start
        np.maximum.at(latest, rows, np.arange(len(rows)))
        return self._kept(_selected(parts, latest))

    def transposed(
        self, u: Floats, measure: Measure, variables: Floats, coefficients: Floats
    ) -> Floats:
        """On each simplex, the means of its hat functions times a polynomial for each cell.

        `coefficients` are laid out as `Cells.totals`, of which this is the transpose in the
        simplices' weights. The polynomials' `variables` (simplices, dim + 1, dim) are linear, and
        need not be the measure's coordinates. A simplex that the measure leaves out gets 0.
        """
        own = np.empty((len(measure.order), variables.shape[1]))
        with parallel.together(self.comm):
            self._with_room(
                self.kernels.integrate_cells,
                **self._layout(u, measure),
                **_blank(self._all_own, 0, 0)
                | {"totals": np.array(coefficients[self.own], order="C")},
                width=coefficients.shape[1],
                transposed=True,
                variables=variables.take(measure.order, axis=0),
                loads=own,
            )
        loads = np.zeros(variables.shape[:2])
        loads[measure.order] = self.comm.allreduce(own)
        return loads

    def _kept(self, own: Cells) -> Cells:
        self._likely_starts = own.starts
        self._likely = own.neighbours
        return own._replace(totals=self.gathered(own.totals))

    @PETSc.Log.EventDecorator("MARelax")
    def relaxed(
        self, u: Floats, measure: Measure, masses: Floats, steps: Floats, rule: Relaxation
    ) -> Floats:
        """u, changed at one site after another so that its cell has its due of `masses`.

        It is Gauss–Seidel within a rank, and Jacobi between ranks. `steps` are changes of u that
        would about empty a cell.
        """
        own = rule.chosen[(rule.chosen >= self.own.start) & (rule.chosen < self.own.stop)]
        with parallel.together(self.comm):
            layout = self._layout(u, measure)
            self._with_room(
                self.kernels.relax_cells,
                **layout,
                size=len(own),
                chosen=own.astype(np.int32),
                masses=masses,
                steps=steps,
                light=rule.light,
                heavy=rule.heavy,
                tolerance=rule.tolerance,
                fits=rule.fits * len(own),
                own_count=self.own_count,
                marks=np.empty((2, self.own_count), dtype=np.int32),
            )
        return self.gathered(layout["u"][self.own])

    def _bounded(self, u: Floats) -> dict[str, Any]:
        count, dim = self.sites.shape
        bounds = np.empty((len(self._boxes), dim + 1))
        layout = {"count": count, "depth": self._depth, "x": self.sites, "u": u.copy()}
        self.kernels.bound_potentials(**layout, bounds=bounds)
        return layout | {"boxes": self._boxes, "bounds": bounds}

    def _layout(self, u: Floats, measure: Measure) -> dict[str, Any]:
        low, high = measure.box
        # Without a margin, a face that lies along the measure's edge could be lost.
        margin = 1e-3 * (high - low) + 1e-9
        height = abs(u).max() + abs(self._boxes[1]).max(axis=0) @ abs(measure.box).max(axis=0)
        return {
            **self._bounded(u),
            **measure.layout,
            "rounding": 4 * EPSILON * height,
            "box": np.array([low - margin, high + margin]),
            "first": self.own.start,
            "likely_starts": self._likely_starts,
            "likely": self._likely,
        }

    def _with_room(self, kernel: Callable[..., int], **arguments: Any) -> int:
        while True:
            work = np.empty(self._room * self.kernels.work_width())
            result = kernel(**arguments, room=self._room, memory=work)
            if result >= 0:
                return result
            if self._room >= MOST_ROOM:
                raise DataError(f"a cell has over {MOST_ROOM // 3} vertices; use fewer points")
            self._room *= 4

    def _cut(self, layout: dict[str, Any], chosen: Indices, width: int, capacity: int = 0) -> Cells:
        """The `chosen` cells alone."""
        dim = self.sites.shape[1]
        capacity = capacity or FACES[dim] * len(chosen) + ROOM
        memory.check_index(capacity, "faces of cells")
        out = _blank(chosen, width, capacity)
        unused = {"transposed": False, "variables": np.empty(0), "loads": np.empty(0)}
        self._with_room(self.kernels.integrate_cells, **layout, **out, **unused, width=width)
        used = int(out["starts"][-1])
        if used > capacity:
            return self._cut(layout, chosen, width, used)
        return Cells(
            out["totals"], out["starts"], out["neighbours"][:used], out["faces"][:used], dim
        )


def _blank(chosen: Indices, width: int, capacity: int) -> dict[str, Any]:
    """The kernel's arguments for the `chosen` cells, with room for so many faces."""
    return {
        "size": len(chosen),
        "chosen": chosen,
        "capacity": capacity,
        "totals": np.empty((len(chosen), width)),
        "starts": np.empty(len(chosen) + 1, dtype=np.int32),
        "neighbours": np.empty(capacity, dtype=np.int32),
        "faces": np.empty((capacity, width)),
    }


def _selected(parts: list[Cells], rows: np.ndarray) -> Cells:
    """These cells of all the parts', which are counted in turn."""
    lengths = np.concatenate([np.diff(part.starts) for part in parts])
    firsts = (np.cumsum(lengths) - lengths)[rows]
    starts = np.append(0, np.cumsum(lengths[rows])).astype(np.int32)
    faces = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths[rows])
    return Cells(
        np.concatenate([part.totals for part in parts]).take(rows, axis=0),
        starts,
        np.concatenate([part.neighbours for part in parts]).take(faces),
        np.concatenate([part.faces for part in parts]).take(faces, axis=0),
        parts[0].dim,
    )
