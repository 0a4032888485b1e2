"""The Dirichlet problem."""

from typing import Any

import firedrake as fd
from mpi4py import MPI

from .errors import DataError
from .geometry import spaces
from .newton import data


class MongeAmpereProblem:
    """det D²u = f ≥ 0 in a convex domain, u = g on its boundary.

    `f` and `g` are numbers, Constants, Functions or UFL expressions, read afresh at each solve.

    Args:
        u: The scalar P1 Function that receives the solution. Its mesh has triangles or
            tetrahedra, however it was made.
        f: The source. It is read at the interior nodes only, so it may be infinite on the
            boundary. A negative value of rounding size counts as 0. Where it jumps between cells,
            a node takes the volume-weighted mean over them. It may contain `u` and `grad(u)`. If
            `u` is `w.sub(0)`, then `split(w)[0]` is `u` too.
        g: The boundary values, read at the boundary nodes only.

    Attributes:
        u: The Function that receives the solution. It cannot be replaced.
        f: The source, which may be replaced between solves.
        g: The boundary values, which may be replaced between solves.

    Raises:
        DataError: `u` is not a scalar P1 Function, `f` or `g` is not a scalar on its mesh, `f`
            contains second derivatives of `u`, or `g` contains `u`.
        MeshError: The mesh is not made of straight triangles in 2D or tetrahedra in 3D.

    Example:
        >>> from firedrake import Function, FunctionSpace, UnitDiskMesh, exp
        >>> from firedrake_ma import MongeAmpereProblem
        >>> u = Function(FunctionSpace(UnitDiskMesh(2), "CG", 1))
        >>> problem = MongeAmpereProblem(u, f=exp(u), g=0)
        >>> problem.u is u
        True
    """

    def __init__(self, u: fd.Function, f: Any, g: Any) -> None:
        spaces.check_function(u, "u")
        data.expressions(u, f, g)
        self._u = u
        self.f = f
        self.g = g

    @property
    def u(self) -> fd.Function:
        return self._u


def is_function(value: Any) -> bool:
    # UFL's expressions are callable too.
    return callable(value) and not hasattr(value, "ufl_shape")


def checked_problem(made: Any, comm: MPI.Comm) -> MongeAmpereProblem:
    if not isinstance(made, MongeAmpereProblem):
        raise DataError(f"problem(h) must return a MongeAmpereProblem, not {type(made).__name__}")
    mesh = made.u.function_space().mesh()
    if MPI.Comm.Compare(mesh.comm, comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise DataError("the mesh lives on another MPI communicator; pass that one as comm")
    return made
