"""The scheme of order 2: a narrow stencil that is exact for quadratics."""

import numpy as np
from firedrake.petsc import PETSc

from ..core import memory, parallel
from ..core.arrays import Floats, Mask, chunks
from ..geometry.triangulation import Triangulation
from . import directions
from .fitted import FittedHessian, hessian_slant
from .schemes import Scheme, Slant, StencilScheme, on_both_sides
from .stencil import Stencil, Terms

# The most that a node's weights may add up to, against the least eigenvalue of its own weight.
# Higher, the equation can get a second root. Lower, sound meshes lose the narrow scheme.
MOST_GAIN = 12


def second_order(geometry: Triangulation, locate: str) -> Scheme:
    """The narrow scheme, unless the mesh makes it unstable somewhere. The mesh must be convex."""
    narrow = NarrowHessian(geometry, locate)
    if parallel.largest(geometry.comm, narrow.gain) <= MOST_GAIN:
        return narrow
    fitted = FittedHessian(geometry, degree=2)
    # On a mesh of very few nodes, the narrow scheme's pseudo-inverse is the better guess.
    return fitted if fitted.share_of_full_degree() == 1 else narrow


class NarrowHessian(StencilScheme):
    """The shift of a Hessian that is fitted to the differences along the axes and diagonals.

    The stencil is applied to the interpolants of the quadratics centred at each node. `fit`
    (nodes, entries, directions), the pseudo-inverse of that, gives the Hessian's upper triangle.
    `bias` (nodes, dim, directions) is, likewise, the error of the centred first differences.
    `gain` (nodes,) is large where raising u at a node hardly lowers its Hessian. The equation can
    then have a second root.
    """

    @PETSc.Log.EventDecorator("MAStencil2")
    def __init__(self, geometry: Triangulation, locate: str = "auto") -> None:
        dim = geometry.dim
        count = len(geometry.interior)
        lines = directions.axes_and_diagonals(dim)
        memory.check(geometry.comm, 3 * memory.needed(dim, count, len(lines)), "the second stage")
        # One step per direction keeps the fit's full rank beside the boundary.
        longest = geometry.local_h[geometry.interior]
        steps = geometry.boundary.reach(geometry.interior_points, longest, lines)
        # So short a stencil borrows few cells from other ranks.
        method = "vom" if locate == "vom" else "borrow"
        super().__init__(Stencil(geometry, lines, steps, method))

        axes = [self.ghosts.extend(axis) for axis in geometry.owned_points.T]
        self.fit = np.empty((count, dim * (dim + 1) // 2, len(lines)))
        self.bias = np.empty((count, dim, len(lines)))
        self.gain = np.empty(count)
        for part in chunks(count, 2048):
            ahead, behind = self._first_differences_of_quadratics(axes, part)
            step = steps[part, :, None]
            self.fit[part], singular = _pseudo_inverse((ahead + behind) / step**2)
            self.gain[part] = np.where(singular, np.inf, self._gain(part))
            slopes = (ahead - behind) / (2 * step)
            self.bias[part] = slopes[:, :dim] @ self.fit[part]

    def _first_differences_of_quadratics(self, axes: list[Floats], part: slice) -> Floats:
        """(2, nodes, directions, entries), for the quadratics whose Hessian has one unit entry."""
        weights = self.stencil.full_weights(part)
        vertices = self.stencil.vertices[part]
        centres = self.geometry.interior[part, None, None, None]
        x = [axis[vertices] - axis[centres] for axis in axes]
        first_differences = []
        for i, j in zip(*np.triu_indices(len(axes)), strict=True):
            first_difference = np.einsum("nmsv,nmsv->snm", weights, x[i] * x[j])
            first_differences.append(first_difference / 2 if i == j else first_difference)
        return np.stack(first_differences, axis=-1)

    def _gain(self, part: slice) -> Floats:
        centres = self.geometry.interior[part, None, None, None]
        is_other = self.stencil.vertices[part] != centres
        others = np.einsum("nmsv,nmsv->nm", self.stencil.full_weights(part), is_other)
        by_own_value = self.fit[part] * (others / self.steps[part] ** 2)[:, None]
        own_weight = by_own_value.sum(axis=2)
        least = hessian_slant(self.geometry, own_weight, np.zeros(len(others))).value
        with np.errstate(divide="ignore"):
            return abs(by_own_value).sum(axis=2).max(axis=1) / np.maximum(least, 0)

    def evaluate(self, u: Floats, f: Floats) -> Slant:
        a = self.stencil.second_differences(u)
        slant = Slant(np.empty_like(f), np.empty_like(f), np.empty_like(a))
        self.geometry.kernels.hessian_shift(
            count=len(a),
            lines=a.shape[1],
            a=a,
            fit=self.fit,
            f=f,
            value=slant.value,
            by_difference=slant.by_difference,
            by_source=slant.by_source,
        )
        return slant

    def gradient(self, u: Floats) -> Floats:
        a = self.stencil.second_differences(u)
        return super().gradient(u) - np.einsum("ndm,nm->nd", self.bias, a)

    def gradient_terms(self, by_gradient: Floats) -> Terms:
        by_difference = -np.einsum("nd,ndm->nm", by_gradient, self.bias)
        factors = on_both_sides(by_difference / self.steps**2)
        factors[:, : self.geometry.dim] += super().gradient_terms(by_gradient).factors
        return Terms(self.stencil.leading(factors.shape[1]), factors)


def _pseudo_inverse(A: Floats) -> tuple[Floats, Mask]:
    """Of a stack of tall matrices, and which are nearly singular.

    The normal equations are far faster than an SVD.
    """
    transposed = A.transpose(0, 2, 1)
    normal = transposed @ A
    singular = np.linalg.det(normal) <= 1e-5 * np.einsum("nii->ni", normal).prod(axis=1)
    normal[singular] = np.eye(A.shape[2])
    inverse: Floats = np.asarray(np.linalg.solve(normal, transposed), dtype=float)
    # Smaller singular values are noise in the nodes.
    inverse[singular] = np.linalg.pinv(A[singular], rcond=1e-6)
    return inverse, singular
