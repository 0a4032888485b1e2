"""Multigrid for the Jacobians of transport, on which ILU's iterations grow with the mesh's width.

The Jacobian is that of a Neumann problem, but for a factor on each row and one dense column.
Algebraic multigrid does badly on it. With the factors put back, coarse spaces that depend only
on the mesh do well, and they are made once.
"""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..core import sparse
from ..geometry.rings import Rings
from ..newton import cycles
from ..newton.options import Options
from ..scheme.schemes import Scheme

# The coarsest matrix is factorised on each rank, which a higher limit makes dear. A lower one adds
# levels.
COARSENING = {"pc_type": "gamg", "pc_gamg_coarse_eq_limit": 400}
# The coarse matrices cost about as much as this many cycles. They stay while a solve takes no more.
# Lower, they are made more often than pays; higher, stale ones cost more cycles than new ones
# would.
CHEAP = 10


class Transfer(NamedTuple):
    """Between a level and the next coarser one."""

    up: PETSc.Mat
    down: PETSc.Mat


def transfers(rings: Rings) -> list[Transfer]:
    """From the finest level on, by smoothed aggregation on the mesh's graph."""
    geometry = rings.geometry
    around = rings.first()
    laplacian = sparse.to_petsc(around, geometry.owned, geometry.comm)
    diagonal = laplacian.getRowSum()
    # The excess makes it regular.
    diagonal.scale(1 + 1e-6)
    laplacian.scale(-1)
    laplacian.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    laplacian.setOption(PETSc.Mat.Option.SPD, True)

    options = Options(COARSENING, None)
    pc = PETSc.PC().create(comm=geometry.comm)
    pc.setOptionsPrefix(options.prefix)
    pc.setOperators(laplacian)
    with options.inserted():
        pc.setFromOptions()
        pc.setUp()
    ups = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
    pc.destroy()
    laplacian.destroy()
    return [Transfer(up, up.transpose(PETSc.Mat())) for up in ups]


class Multigrid:
    """A PETSc Python preconditioner: a coarse correction by a V-cycle, and then ILU.

    ILU before the correction too costs more, and is less safe where the map is extreme.
    PCMG runs the coarse levels, but not the finest. There it would take a residual before the
    correction though nothing has changed, which makes a cycle a quarter dearer.
    Call `prepare` before the solves with each scheme.
    """

    def __init__(self) -> None:
        self._fine = PETSc.PC()
        self._coarse = PETSc.PC()
        # Since the last matrix came.
        self._cycles = 0

    def prepare(self, scheme: Scheme, transfers: list[Transfer]) -> None:
        self._scheme = scheme
        self._transfers = transfers
        self._coarse.destroy()

    def setUp(self, pc: PETSc.PC) -> None:
        _, self._matrix = pc.getOperators()
        self._fine.destroy()
        if self._cycles > CHEAP or not self._coarse:
            self._coarse.destroy()
            self._weights = _row_weights(self._scheme, self._matrix)
            self._coarse = _coarsened(self._matrix, self._weights, self._transfers)
            self._coarse_change, self._change = self._transfers[0].up.createVecs()
            self._coarse_load, self._load = self._transfers[0].up.createVecs()
        self._fine = cycles.solver(self._matrix, "bjacobi")
        self._cycles = 0

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._cycles += 1
        up, down = self._transfers[0]
        self._load.pointwiseMult(x, self._weights)
        down.mult(self._load, self._coarse_load)
        self._coarse.apply(self._coarse_load, self._coarse_change)
        up.mult(self._coarse_change, y)
        self._matrix.mult(y, self._load)
        self._load.aypx(-1, x)
        self._fine.apply(self._load, self._change)
        y.axpy(1, self._change)


def _row_weights(scheme: Scheme, matrix: PETSc.Mat) -> PETSc.Vec:
    """They turn a sum of rows into an integral, in which the boundary's rows cancel the flux."""
    geometry = scheme.geometry
    sums, weights = matrix.createVecs()
    weights.array_w[geometry.interior] = geometry.lumped_mass()[geometry.interior] / scheme.scale
    matrix.multTranspose(weights, sums)
    sums.pointwiseDivide(sums, matrix.getDiagonal())
    weights.array_w[geometry.exterior] = np.maximum(-sums.array_r[geometry.exterior], 0)
    return weights


@PETSc.Log.EventDecorator("MACoarsen")
def _coarsened(matrix: PETSc.Mat, weights: PETSc.Vec, transfers: list[Transfer]) -> PETSc.PC:
    """The V-cycle on Galerkin's matrices, from the fine one with weighted rows."""
    matrices: list[PETSc.Mat] = []
    for up, down in transfers:
        half = matrix.matMult(up)
        if not matrices:
            half.diagonalScale(L=weights)
        matrix = down.matMult(half)
        half.destroy()
        matrices.append(matrix)
    solvers = [cycles.solver(matrix, "bjacobi") for matrix in matrices[:-1]]
    solvers.append(cycles.solver(matrices[-1], "redundant"))
    for matrix in matrices:
        matrix.destroy()
    return cycles.cycle(solvers, [up for up, _ in transfers[1:]], additive=False)
