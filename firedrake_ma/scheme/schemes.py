"""What a scheme is: a pointwise residual at the interior nodes, with its slant derivatives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..core.arrays import Floats, Indices, Rows
from ..core.parallel import Ghosts
from ..errors import DataError
from ..geometry.triangulation import Triangulation
from .locate import SIDES
from .stencil import Stencil, Terms


class Slant(NamedTuple):
    """A value at each interior node, which grows with the convexity of u, and its derivatives."""

    value: Floats
    by_source: Floats
    by_difference: Floats  # (nodes, terms): in the scheme's own second differences
    directions: Indices | None = None  # (nodes, terms): theirs, unless they are the first few
    by_value: Floats | float = 0.0
    by_gradient: Floats | None = None  # (nodes, dim)


class Scheme(ABC):
    """The residual at the interior nodes is −`scale` times the value that `evaluate` gives.

    `steps` (nodes, any) are the lengths over which it takes differences. The default scale,
    step²/2, gives the residual the units of u, and the Jacobian a diagonal near 1.
    Methods take `u` extended by `ghosts`, and f at the interior nodes. They do not communicate.
    """

    # The value is a second derivative to this power.
    degree = 1

    def __init__(self, geometry: Triangulation, ghosts: Ghosts, steps: Floats) -> None:
        self.geometry = geometry
        self.ghosts = ghosts
        self.steps = steps
        self.scale = steps.max(axis=1) ** 2 / 2

    @abstractmethod
    def evaluate(self, u: Floats, f: Floats) -> Slant: ...

    @abstractmethod
    def gradient(self, u: Floats) -> Floats:
        """∇u (nodes, dim), for a source that depends on it."""

    @abstractmethod
    def rows(self, slant: Slant, boundary: Rows) -> Rows:
        """The residual's Jacobian at the owned nodes, with these rows at the boundary nodes."""

    def sweep(self, u: Floats, f: Floats) -> None:
        """One pass of nonlinear Gauss–Seidel, in place."""
        raise DataError("snes_type ngs needs the monotone scheme, so higher orders cannot use it")


class StencilScheme(Scheme):
    """A scheme on the second differences of a stencil, whose first directions are a basis."""

    def __init__(self, stencil: Stencil) -> None:
        super().__init__(stencil.geometry, stencil.ghosts, stencil.steps)
        self.stencil = stencil

    def gradient(self, u: Floats) -> Floats:
        """From centred differences along the first basis."""
        dim = self.geometry.dim
        slopes = self.stencil.first_differences(u, dim) @ SIDES / (2 * self.steps[:, :dim])
        return slopes @ self.stencil.directions[:dim]

    def gradient_terms(self, by_gradient: Floats) -> Terms:
        """The sum of first differences that equals by_gradient · ∇u."""
        dim = self.geometry.dim
        by_slope = by_gradient @ self.stencil.directions[:dim].T / (2 * self.steps[:, :dim])
        return Terms(self.stencil.leading(dim), by_slope[..., None] * SIDES)

    def rows(self, slant: Slant, boundary: Rows) -> Rows:
        weight = -self.scale[:, None]
        directions = slant.directions
        if directions is None:
            directions = self.stencil.leading(slant.by_difference.shape[1])
        factors = slant.by_difference * (weight / self.steps**2)
        terms = Terms(directions, on_both_sides(factors))
        if slant.by_gradient is not None:
            terms = terms.plus(self.gradient_terms(weight * slant.by_gradient))
        return self.stencil.rows(terms, -self.scale * slant.by_value, boundary)


def on_both_sides(factors: Floats) -> Floats:
    """Factors (nodes, terms) of sums of two first differences, as (nodes, terms, 2) of each."""
    return factors.repeat(2).reshape(*factors.shape, 2)
