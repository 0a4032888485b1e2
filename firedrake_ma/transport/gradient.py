"""∇u at every node, boundary nodes included, as a linear map of the nodal values."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from ..core import parallel, sparse
from ..core.arrays import Floats, Indices
from ..geometry.patch import Numbering
from ..geometry.rings import Rings
from .blocks import Blocks
from .chain import Chain
from .kernels import kernels_for

# Each neighbour's equation is multiplied by its distance to minus this power. Inside, a flatter
# weight blurs the map. On the boundary, a steeper one gives Newton false roots.
POWER_INSIDE = 5
POWER_ON_BOUNDARY = 2
# A boundary node's least weight in its own outward slope, times its neighbours' distance.
LEAST_OWN_WEIGHT = {2: 1.0, 3: 1.5}
# A fit is poor if its weights, times their distances, add up to more than this times d.
POOR_GAIN = 3.0


class FittedGradient:
    """The gradient of the least-squares quadratic through each node, over two rings of neighbours.

    A poor fit takes three. Row d·i + j of `matrix` gives component j at node i, and
    `at_boundary` holds such rows for `geometry.exterior`.
    """

    @PETSc.Log.EventDecorator("MAGradientFit")
    def __init__(self, rings: Rings) -> None:
        self.rings = rings
        geometry = self.geometry = rings.geometry
        self.kernels = kernels_for(geometry)
        around = rings.widened(rings.first())
        self._blocks = Blocks.empty(around, geometry.dim)
        gain = self._fit(np.arange(geometry.owned, dtype=np.int32))
        is_poor = gain > POOR_GAIN * geometry.dim
        if parallel.anywhere(geometry.comm, is_poor.any()):
            poor = np.flatnonzero(is_poor).astype(np.int32)
            third = rings.widened(sparse.selected(around, poor))
            around = sparse.added(around, sparse.spread(third, poor, geometry.owned))
            narrow = self._blocks
            self._blocks = wide = Blocks.empty(around, geometry.dim)
            wide.weights[wide.of_nodes(~is_poor)] = narrow.weights[narrow.of_nodes(~is_poor)]
            self._fit(poor)
        self.at_boundary = self._blocks.rows(geometry.exterior)

    def _fit(self, nodes: Indices) -> Floats:
        """Find the blocks' columns on this rank, and write the weights of `nodes`. Gives gains."""
        geometry = self.geometry
        numbering = Numbering(geometry.halo.numbers[: geometry.owned], geometry.owned)
        self._places = numbering.indices(self._blocks.columns)
        self._ghosts = parallel.Ghosts(geometry.comm, geometry.owned, numbering.numbers)
        powers = np.full(geometry.owned, POWER_INSIDE, dtype=np.int32)
        powers[geometry.exterior] = POWER_ON_BOUNDARY
        least = np.zeros(geometry.owned)
        least[geometry.exterior] = LEAST_OWN_WEIGHT[geometry.dim]
        gain = np.empty(geometry.owned)
        self.kernels.fit_gradients(
            count=len(nodes),
            nodes=nodes,
            starts=self._blocks.starts,
            around=self._places,
            points=self._ghosts.extend(geometry.owned_points),
            powers=powers,
            least=least,
            weights=self._blocks.weights,
            gain=gain,
        )
        return gain[nodes]

    def __call__(self, values: Floats) -> Floats:
        """(nodes, dim), from `values` at the owned nodes."""
        out = np.empty((self.geometry.owned, self.geometry.dim))
        self.kernels.apply_gradients(
            count=len(out),
            starts=self._blocks.starts,
            around=self._places,
            weights=self._blocks.weights,
            u=self._ghosts.extend(values),
            out=out,
        )
        return out

    def transposed(self, weights: Floats) -> Floats:
        """The map's transpose, applied to `weights` (nodes, dim)."""
        result, flat = self.matrix.createVecs()
        flat.array_w[:] = weights.ravel()
        self.matrix.multTranspose(flat, result)
        return result.array_r.copy()

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """The first use is collective."""
        geometry = self.geometry
        rows = self._blocks.rows(np.arange(geometry.owned, dtype=np.int32))
        return sparse.to_petsc(rows, geometry.owned, geometry.comm)

    @cached_property
    def chain(self) -> Chain:
        """The first use is collective."""
        return Chain(self.rings, self._blocks)
