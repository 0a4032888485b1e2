"""What an expression does between the nodes, from its values on a lattice in each cell."""

import itertools
import math
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from finat.element_factory import as_fiat_cell
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

from ..core import internals, parallel
from ..core.arrays import Floats, Mask, row_chunks
from ..geometry.triangulation import Triangulation

# A lattice divides each edge into one of these numbers of parts. Each is compiled once, so more
# choices cost time, and fewer leave the budget unused.
DIVISIONS = {2: (6, 20, 64), 3: (5, 10, 20)}
# The finest lattice is taken that leaves at most this many points in all. Fewer miss narrower
# sources, and more cost time and memory in each round.
BUDGET = 6_000_000
# A cell is rough if a cubic misses this share of what a plane misses. Lower, a smooth f is charged
# an error that high orders do not make; higher, jumps are missed.
ROUGH = 0.1
# Beside a zero of high order a plane misses next to nothing. So the cubic must also miss more than
# this many times f's mean, times (h/L)⁴. Less takes |x|⁴ for rough, and far more hides jumps.
SMOOTH = 30
# Cells would share the values on their faces, so each lattice is shrunk by this share. Far less is
# lost to rounding, and far more moves the corners off the nodes.
INSET = 1e-6
# A value at a boundary node is taken as infinite if it is this many times all inside a cell. Lower
# skips cells where f is only steep, and higher counts a pole as mass.
POLE = 10


class Missed(NamedTuple):
    """Masses at the owned nodes, which the values at the nodes do not account for.

    `rough` is the expression less its interpolant, in the cells where it is not smooth.
    `hidden` is its part above the sum of the largest nodal values of the cells around.
    """

    rough: Floats
    hidden: Floats


def missed(geometry: Triangulation, expression: ufl.core.expr.Expr) -> Missed:
    """Cells in which the expression is not finite, even if only on the boundary, are left out."""
    lattice = _lattice(geometry)
    table = _values(geometry, expression, lattice)
    at_corners = table[:, lattice.argmax(axis=0)]
    finite = np.isfinite(table).all(axis=1) & ~_has_pole(geometry, table, lattice)
    peaks = np.where(np.isfinite(at_corners), at_corners, np.inf).max(axis=1)
    around = geometry.halo.extend(geometry.sum_around_nodes(peaks.clip(0)))
    ceilings = around[geometry.cells[: geometry.owned_cells]].max(axis=1)

    weights = _hat_weights(lattice)
    rough = np.zeros(at_corners.shape)
    hidden = np.zeros(at_corners.shape)
    cells = np.flatnonzero(finite)
    shares = geometry.volumes / geometry.length**geometry.dim
    mean = parallel.total(geometry.comm, shares[cells] @ abs(at_corners[cells]).min(axis=1))
    of_smooth = SMOOTH * mean * shares ** (4 / geometry.dim)
    for part in row_chunks(len(cells), len(lattice)):
        chosen = cells[part]
        values = table[chosen]
        gaps = values - at_corners[chosen] @ lattice.T
        rough[chosen] = _is_rough(gaps, lattice, of_smooth[chosen])[:, None] * (gaps @ weights)
        hidden[chosen] = np.maximum(values - ceilings[chosen, None], 0) @ weights
    volumes = geometry.volumes[:, None]
    return Missed(*(geometry.sum_around_nodes(volumes * means) for means in (rough, hidden)))


def _lattice(geometry: Triangulation) -> Floats:
    """The barycentric coordinates (points, corners)."""
    dim = geometry.dim
    room = BUDGET / parallel.total(geometry.comm, geometry.owned_cells)
    fitting = [n for n in DIVISIONS[dim] if math.comb(n + dim, dim) <= room]
    n = max(fitting, default=DIVISIONS[dim][0])
    steps = [step for step in itertools.product(range(n + 1), repeat=dim) if sum(step) <= n]
    return np.array([(n - sum(step), *step) for step in steps]) / n


def _values(geometry: Triangulation, expression: ufl.core.expr.Expr, lattice: Floats) -> Floats:
    """(owned cells, points)"""
    cell = geometry.mesh.ufl_cell()
    inset = (1 - INSET) * lattice + INSET / lattice.shape[1]
    rule = QuadratureRule(PointSet(inset[:, 1:]), np.ones(len(lattice)), as_fiat_cell(cell))
    element = fd.FiniteElement("Quadrature", cell, degree=1, quad_scheme=rule)
    space = fd.FunctionSpace(geometry.mesh, element)
    values = fd.Function(space).interpolate(expression).dat.data_ro_with_halos
    return values[internals.cell_nodes(space)]


def _has_pole(geometry: Triangulation, table: Floats, lattice: Floats) -> Mask:
    on_boundary = np.zeros(geometry.owned)
    on_boundary[geometry.exterior] = 1
    outer = geometry.halo.extend(on_boundary)[geometry.cells[: geometry.owned_cells]] > 0
    at_boundary = table[:, lattice.argmax(axis=0)].max(axis=1, where=outer, initial=0)
    inside = table.max(axis=1, where=(lattice > 0).all(axis=1), initial=0)
    return at_boundary > POLE * inside


def _hat_weights(lattice: Floats) -> Floats:
    """(points, corners): a rule for the cell's mean of a function times each hat function."""
    # A point on a face is shared with the neighbour there.
    shares = 0.5 ** (lattice == 0).sum(axis=1)
    return lattice * (shares / shares.sum())[:, None]


def _is_rough(values: Floats, lattice: Floats, least: Floats) -> Mask:
    misses = []
    for degree in (1, 3):
        factors = itertools.combinations_with_replacement(lattice.T, degree)
        basis, _ = np.linalg.qr(np.column_stack([np.prod(term, axis=0) for term in factors]))
        misses.append(abs(values - values @ basis @ basis.T).max(axis=1))
    return misses[1] > np.maximum(ROUGH * misses[0], least)
