"""A linear solver on arrays, whose options the user's cannot reach by accident."""

from collections.abc import Mapping
from typing import Any

import petsctools
from firedrake.petsc import PETSc

from ..core.arrays import Floats


class Solver:
    def __init__(self, matrix: PETSc.Mat, parameters: Mapping[str, Any]) -> None:
        self._options = petsctools.OptionsManager(dict(parameters), None, "firedrake_ma_mover_")
        self._ksp = PETSc.KSP().create(comm=matrix.comm)
        self._ksp.setOperators(matrix)
        self._options.set_from_options(self._ksp)
        self._solution, self._load = matrix.createVecs()

    @property
    def has_converged(self) -> bool:
        return self._ksp.getConvergedReason() > 0

    def solve(self, load: Floats) -> Floats:
        """What it ends with, whether it converged or not."""
        self._load.array_w[:] = load
        with self._options.inserted_options():
            self._ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy()

    def destroy(self) -> None:
        for thing in (self._ksp, self._solution, self._load):
            thing.destroy()
