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
from ..newton.options import Options
from ..scheme.schemes import Scheme

COARSENING = {"pc_type": "gamg", "pc_gamg_coarse_eq_limit": 400}
# The coarse matrices cost about as much as this many cycles. They stay while a solve takes no more.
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


class Level:
    """A matrix, what solves it roughly, and room for a cycle's vectors."""

    def __init__(self, matrix: PETSc.Mat, kind: str = "bjacobi") -> None:
        self.matrix = matrix
        self.solver = _solver(matrix, kind)
        self.load, self.solution = matrix.createVecs()
        self._defect, self._change = matrix.createVecs()

    def defect(self, load: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        self.matrix.mult(x, self._defect)
        self._defect.aypx(-1, load)
        return self._defect

    def smooth(self, load: PETSc.Vec, x: PETSc.Vec) -> None:
        self.solver.apply(self.defect(load, x), self._change)
        x.axpy(1, self._change)


class Multigrid:
    """A PETSc Python preconditioner: a coarse correction by a V-cycle, and then ILU.

    ILU before the correction too costs more, and is less safe where the map is extreme.
    Call `prepare` before the solves with each scheme.
    """

    def __init__(self) -> None:
        self._fine: Level | None = None
        self._coarse: list[Level] = []
        # Since the last matrix came.
        self._cycles = 0

    def prepare(self, scheme: Scheme, transfers: list[Transfer]) -> None:
        self._scheme = scheme
        self._transfers = transfers
        self._drop_coarse()

    def setUp(self, pc: PETSc.PC) -> None:
        _, matrix = pc.getOperators()
        if self._fine:
            self._fine.solver.destroy()
        if self._cycles > CHEAP or not self._coarse:
            self._drop_coarse()
            self._weights = _row_weights(self._scheme, matrix)
            self._coarse = _coarsened(matrix, self._weights, self._transfers)
        self._fine = Level(matrix)
        self._cycles = 0

    def _drop_coarse(self) -> None:
        for level in self._coarse:
            level.solver.destroy()
            level.matrix.destroy()
        self._coarse = []

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._fine
        self._cycles += 1
        y.set(0)
        self._fine.load.pointwiseMult(x, self._weights)
        self._correct(0, self._fine.load, y)
        self._fine.smooth(x, y)

    def _correct(self, depth: int, defect: PETSc.Vec, x: PETSc.Vec) -> None:
        """Add to `x` the correction for `defect` from the coarse level at this `depth`."""
        level = self._coarse[depth]
        up, down = self._transfers[depth]
        down.mult(defect, level.load)
        level.solver.apply(level.load, level.solution)
        if level is not self._coarse[-1]:
            self._correct(depth + 1, level.defect(level.load, level.solution), level.solution)
            level.smooth(level.load, level.solution)
        up.multAdd(level.solution, x, x)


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
def _coarsened(matrix: PETSc.Mat, weights: PETSc.Vec, transfers: list[Transfer]) -> list[Level]:
    """Galerkin's matrices, from the fine one with weighted rows. The last is solved exactly."""
    matrices: list[PETSc.Mat] = []
    for up, down in transfers:
        half = matrix.matMult(up)
        if not matrices:
            half.diagonalScale(L=weights)
        matrix = down.matMult(half)
        half.destroy()
        matrices.append(matrix)
    return [*map(Level, matrices[:-1]), Level(matrices[-1], "redundant")]


def _solver(matrix: PETSc.Mat, kind: str) -> PETSc.PC:
    pc = PETSc.PC().create(comm=matrix.comm)
    # Both kinds read options of their own accord, and the user's are not meant for them.
    pc.setOptionsPrefix("firedrake_ma_multigrid_")
    pc.setOperators(matrix)
    pc.setType(kind)
    pc.setUp()
    pc.setUpOnBlocks()
    # If the whole lags behind its matrix, the part must too.
    pc.setReusePreconditioner(True)
    return pc
