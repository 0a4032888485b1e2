"""The schemes of any even order: the shift of a fitted polynomial's Hessian."""

import numpy as np

from ..core import parallel
from ..core.arrays import Floats, Indices, Rows, interleaved
from ..geometry.triangulation import Triangulation
from .fits import fit
from .schemes import Scheme, Slant


class FittedHessian(Scheme):
    """Exact for polynomials of this `degree`, at the nodes whose fit has that degree.

    Its slant's `by_difference` holds the derivatives in the Hessian's upper triangle.
    """

    def __init__(
        self,
        geometry: Triangulation,
        degree: int,
        stable: bool = True,
        fewest: Indices | None = None,
    ) -> None:
        self._polynomial_degree = degree
        self.derivatives, self.degrees = fit(geometry, geometry.interior, degree, stable, fewest)
        super().__init__(geometry, self.derivatives.ghosts, self._equivalent_steps(geometry))

    def _equivalent_steps(self, geometry: Triangulation) -> Floats:
        """The step at which the plain differences of the Laplacian have weights as large."""
        dim = geometry.dim
        count = len(geometry.interior)
        laplacian = np.concatenate([np.zeros(dim), np.eye(dim)[np.triu_indices(dim)]])
        rows = self.derivatives.rows(np.tile(laplacian, (count, 1)))
        sums = np.add.reduceat(abs(rows.entries), rows.starts[:-1])
        return np.sqrt(4 * dim / sums)[:, None]

    def share_of_full_degree(self) -> float:
        """Of the interior nodes on all ranks, those whose fit did not fall to a lower degree."""
        full = self.degrees == self._polynomial_degree
        return parallel.total(self.geometry.comm, full) / self.geometry.interior_count

    def evaluate(self, u: Floats, f: Floats) -> Slant:
        hessians = self.derivatives(u)[:, self.geometry.dim :]
        return hessian_slant(self.geometry, hessians, f)

    def gradient(self, u: Floats) -> Floats:
        return self.derivatives(u)[:, : self.geometry.dim]

    def rows(self, slant: Slant, boundary: Rows) -> Rows:
        by_gradient = slant.by_gradient
        if by_gradient is None:
            by_gradient = np.zeros((len(self.scale), self.geometry.dim))
        factors = -self.scale[:, None] * np.hstack([by_gradient, slant.by_difference])
        inner = self.derivatives.rows(factors, -self.scale * slant.by_value)
        return interleaved(inner, self.geometry.interior, boundary)


def hessian_slant(geometry: Triangulation, hessians: Floats, f: Floats) -> Slant:
    """The shift of `hessians` (nodes, entries), each given by its upper triangle."""
    slant = Slant(np.empty_like(f), np.empty_like(f), np.empty(hessians.shape))
    geometry.kernels.matrix_shifts(
        count=len(f),
        hessians=np.ascontiguousarray(hessians),
        f=f,
        value=slant.value,
        by_entry=slant.by_difference,
        by_source=slant.by_source,
    )
    return slant
