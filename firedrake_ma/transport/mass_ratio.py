"""The right-hand side of transport, f = t^d μ / ν(∇u), with its further unknown t."""

import numpy as np

from ..core import sparse
from ..core.arrays import Floats, Rows
from ..geometry.triangulation import Triangulation
from ..newton.source import Sample, Source
from ..scheme.schemes import Scheme
from .target import Target
from .target_density import TargetDensity, checked_at


class Balance:
    """t, which makes up for the discrete masses' mismatch, stored in u's free constant.

    t = 1 + u(pin)/L², so the unknowns are the nodal values alone, and the Jacobian is square
    and regular, with one dense column. The pin is the last node, where that column fills in
    nothing.
    """

    def __init__(self, geometry: Triangulation) -> None:
        self._comm = geometry.comm
        counts = self._comm.allgather(geometry.owned)
        self._rank = int(np.flatnonzero(counts)[-1])
        self.pin = sum(counts) - 1
        self.size = geometry.length**2

    def of(self, values: Floats) -> float:
        """Takes the values at the owned nodes."""
        last = values[-1] if self._comm.rank == self._rank else None
        return 1 + self._comm.bcast(last, root=self._rank) / self.size

    def factor(self, values: Floats) -> float:
        """|t|."""
        return abs(self.of(values))

    def reset(self, values: Floats, t: float = 1) -> Floats:
        """`values` plus the constant that makes them stand for `t`."""
        return values + (t - self.of(values)) * self.size

    def column(self, by_t: Floats) -> Rows:
        """The Jacobian of what has these derivatives in t."""
        starts = np.arange(len(by_t) + 1, dtype=np.int32)
        return Rows(starts, np.full(len(by_t), self.pin, dtype=np.int32), by_t / self.size)


class AtNode(Source):
    """ν at the scheme's own gradient. The fitted one is too noisy on a monotone solution."""

    dependent = True

    def __init__(self, target: Target, density: TargetDensity) -> None:
        self._target = target
        self._density = density

    def sample(self, scheme: Scheme, u: Floats) -> Sample:
        projected = self._target.hull.radial_projection(scheme.gradient(u))
        nu, slopes = checked_at(scheme.geometry.comm, self._target, self._density, projected.points)
        slopes[projected.outside] = np.einsum(
            "ni,nij->nj", slopes[projected.outside], projected.derivatives
        )
        return Sample(nu, by_gradient=slopes)


class MassRatio(Source):
    """f = t^d μ / ν, with `mu` at the interior nodes. `nu` is None for a uniform target."""

    dependent = True

    def __init__(self, balance: Balance, mu: Floats, nu: Source | None) -> None:
        self._balance = balance
        self._mu = mu
        self._nu = nu

    def sample(self, scheme: Scheme, u: Floats) -> Sample:
        geometry = scheme.geometry
        dim = geometry.dim
        t = self._balance.of(u[: geometry.owned])
        nu = self._nu.sample(scheme, u) if self._nu else Sample(np.ones_like(self._mu))
        ratio = self._mu / nu.f
        # Newton may pass to a negative t, which serves as well as its size.
        f = abs(t) ** dim * ratio
        by_nu = -f / nu.f

        def by_nodes(rows: Rows, factors: Floats) -> Rows:
            column = self._balance.column(factors * dim * t * abs(t) ** (dim - 2) * ratio)
            rows = sparse.added(rows, sparse.spread(column, geometry.interior, geometry.owned))
            return nu.by_nodes(rows, factors * by_nu) if nu.by_nodes else rows

        by_gradient = None if nu.by_gradient is None else by_nu[:, None] * nu.by_gradient
        return Sample(f, by_gradient=by_gradient, by_nodes=by_nodes)
