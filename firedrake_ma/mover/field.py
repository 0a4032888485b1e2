"""A Function as polynomials on cells, which stay where they were when it was read."""

from functools import cache
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from ..core import internals, parallel
from ..core.arrays import Floats, Indices
from ..kernels import Kernels
from .cells import corners_in
from .periods import Periods
from .tree import tree_over

FAMILIES = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ")
# field.c has room for no more, and the monomials lose a digit with each degree.
MOST_DEGREE = 10
# The triangles that a quadrilateral is cut into.
HALVES = [0, 1, 2, 3, 2, 1]
# A rank fetches the cells within this share of its box's size as well, so that it seldom has to
# fetch again as its nodes move. More would cost memory on many ranks.
MARGIN = 0.1


class Basis(NamedTuple):
    """The monomials of a scalar element, in reference coordinates counted from the centre."""

    exponents: Indices  # (terms, dimension)
    centre: Floats
    places: Floats  # (terms, dimension): points inside the cell whose values settle a polynomial
    from_nodes: Floats  # (terms, nodes): a cell's coefficients, from its nodal values

    def at(self, places: Floats) -> Floats:
        """(places, terms)."""
        return ((places - self.centre)[:, None] ** self.exponents).prod(axis=2)


def scalar_element(V: Any) -> Any:
    element = V.ufl_element()
    return element.sub_elements[0] if element.sub_elements else element


def is_real(V: Any) -> bool:
    """Whether it holds one number for the whole mesh."""
    return len(V) == 1 and scalar_element(V).family() == "Real"


def is_polynomial(V: Any) -> bool:
    """Whether it is plain CG or DG, with each component stored."""
    if len(V) > 1 or internals.is_restricted(V):
        return False
    element = scalar_element(V)
    return (
        element.family() in FAMILIES
        and element.degree() <= MOST_DEGREE
        and not internals.is_macro(element)
    )


@cache
def basis_of(element: Any) -> Basis:
    degree = element.degree()
    dimension = element.cell.topological_dimension
    exponents = np.array(list(np.ndindex(*[degree + 1] * dimension)), dtype=np.int32)
    sides = 2
    if element.cell.is_simplex:
        exponents = exponents[exponents.sum(axis=1) <= degree]
        sides = dimension + 1
    places = (exponents + 0.25) / (degree + 0.25 * sides)
    basis = Basis(exponents, np.full(dimension, 1 / sides), places, np.empty(0))
    nodal = internals.tabulate(element, places)
    return basis._replace(from_nodes=np.linalg.solve(basis.at(places), nodal).astype(float))


def simplices_of(corners: Floats, dimension: int) -> Floats:
    """(simplices, dimension + 1, dim), which cover the cells with these `corners` once."""
    if corners.shape[1] == dimension + 1:
        return corners
    return corners.take(HALVES, axis=1).reshape(-1, 3, corners.shape[2])


class Field:
    """A copy of a Function for which `is_polynomial` holds. It repeats with the `periods`.

    A rank holds its own cells, and those of others that `cover` has fetched.
    """

    def __init__(self, function: fd.Function, kernels: Kernels, periods: Periods) -> None:
        V = function.function_space()
        mesh = V.mesh()
        self._comm = mesh.comm
        self._kernels = kernels
        self._periods = periods
        self._dimension = mesh.topological_dimension
        self.basis = basis_of(scalar_element(V))
        self.degree = scalar_element(V).degree()
        self.width = V.block_size
        internals.announce_coordinates(mesh)
        self._corners = corners_in(mesh.coordinates)
        values = function.dat.data_ro_with_halos.reshape(-1, self.width)
        by_cell = values.take(internals.cell_nodes(V), axis=0)
        self._coefficients = np.einsum("mk,ckw->cmw", self.basis.from_nodes, by_cell, optimize=True)
        self._covered: Floats | None = None
        # The kernels' arguments, or None if this rank has no cell to read.
        self.arguments: dict[str, Any] | None = None

    def cover(self, box: Floats) -> None:
        """Fetch the cells that this rank needs to read the field in `box`. All ranks call it."""
        covered = self._covered
        is_new = covered is None or (box[0] < covered[0]).any() or (box[1] > covered[1]).any()
        if not parallel.anywhere(self._comm, is_new):
            return
        self._covered = box + MARGIN * np.outer([-1, 1], (box[1] - box[0]).clip(0))
        parcels = []
        for wanted in self._comm.allgather(self._covered):
            rows, corners = self._periods.images(self._corners, wanted)
            parcels.append((corners, self._coefficients[rows]))
        if self._comm.size > 1:
            parcels = self._comm.alltoall(parcels)
        cells, coefficients = map(np.concatenate, zip(*parcels, strict=True))
        self.arguments = None
        if len(cells):
            self.arguments = tree_over(self._kernels, simplices_of(cells, self._dimension)) | {
                "size": cells.shape[1],
                "degree": self.degree,
                "terms": len(self.basis.exponents),
                "width": self.width,
                "exponents": self.basis.exponents,
                "cells": cells,
                "coefficients": np.ascontiguousarray(coefficients),
            }

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The values (points, width) at the nearest places in its cells. Ranks do not talk.

        Also how far off those places are, in widths of their cells.
        """
        values = np.zeros((len(points), self.width))
        outside = np.full(len(points), np.inf)
        if self.arguments:
            self._kernels.read_field(
                **self.arguments, count=len(points), points=points, values=values, outside=outside
            )
        return values, outside
