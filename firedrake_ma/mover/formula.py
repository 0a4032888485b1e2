"""Evaluates UFL at any points, given the values there of all that it depends on."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import expand_derivatives

from ..core import internals
from ..core.arrays import Floats

# Points that are evaluated at once. With fewer the calls cost more than the arithmetic, and with
# more a small mesh pays for points that it does not have.
BATCH = 2**13
Expression: TypeAlias = ufl.core.expr.Expr


class Formula:
    """A scalar `expression`, as a function of its `inputs`.

    Those are coordinates, Functions, their gradients, and the cells' measures.
    """

    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        self.plain = plain = expand_derivatives(expression)
        self.inputs = inputs_of(plain)
        self._is_input = self.inputs == [plain]
        if self._is_input:
            return
        shelf = _shelf()
        self._slots = [fd.Function(_space(shelf, node.ufl_shape)) for node in self.inputs]
        self._result = fd.Function(_space(shelf, ()))
        on_shelf = ufl.replace(plain, dict(zip(self.inputs, self._slots, strict=True)))
        self._evaluate = internals.prepared_interpolation(on_shelf, self._result)

    def stands_for(self, expression: Expression) -> bool:
        return expression is self._expression or bool(expression == self._expression)

    def __call__(self, count: int, inputs: Sequence[Floats]) -> Floats:
        """At `count` points, at most BATCH, from each input's values (count or 1, components)."""
        if self._is_input:
            return np.broadcast_to(inputs[0][:, 0], count)
        for slot, values in zip(self._slots, inputs, strict=True):
            slot.dat.data.reshape(BATCH, math.prod(slot.ufl_shape))[:count] = values
        self._evaluate()
        return self._result.dat.data_ro[:count].copy()


def inputs_of(expression: Expression) -> list[Expression]:
    """Each once, in an order that is the same on every rank."""
    kinds = fd.Function | ufl.classes.Grad | ufl.classes.GeometricCellQuantity
    found: dict[Expression, None] = {}
    seen = set()
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if isinstance(node, kinds):
            found[node] = None
        elif id(node) not in seen:
            seen.add(id(node))
            waiting += node.ufl_operands
    return list(found)


def _space(mesh: fd.MeshGeometry, shape: tuple[int, ...], degree: int = 0) -> Any:
    family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
    if shape:
        return fd.TensorFunctionSpace(mesh, family, degree, shape)
    return fd.FunctionSpace(mesh, family, degree)


def as_broken(node: Expression, degree: int) -> fd.Function:
    """An input, in DG of this degree on its own mesh."""
    mesh = ufl.domain.extract_unique_domain(node)
    return fd.Function(_space(mesh, node.ufl_shape, degree)).interpolate(node)


@cache
def _shelf() -> fd.MeshGeometry:
    """Its cells only hold the points."""
    return fd.UnitIntervalMesh(BATCH, comm=MPI.COMM_SELF, reorder=False)
