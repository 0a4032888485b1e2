"""∇u at every node, boundary nodes included, as a linear map of the nodal values."""

from functools import cached_property, partial

import numpy as np
from firedrake.petsc import PETSc

from ..core import parallel
from ..core.arrays import Floats
from ..geometry.patch import Numbering
from ..geometry.rings import INCOMPLETE, Rings
from ..scheme.weights import Weights, fit_space, fitted
from .chain import Chain
from .kernels import kernels_for

# Each neighbour's equation is multiplied by its distance to minus this power. Inside, a flatter
# weight blurs the map. On the boundary, a steeper one gives Newton false roots.
POWER_INSIDE = 5
POWER_ON_BOUNDARY = 2
# A boundary node's least weight in its own outward slope, times its neighbours' distance. Near 0
# Newton's matrix may be singular. A plain second-order difference has 1.5, and more adds error.
LEAST_OWN_WEIGHT = {2: 1.0, 3: 1.5}
# A fit is poor if its weights, times their distances, add up to more than this times d. A central
# difference has 1. Lower, sound fits take a third ring and blur; higher, poor ones amplify errors.
# Two corners of a square grid have exactly 3, and rounding must not decide on them.
POOR_GAIN = 3.001
# Room for each node's neighbours. Two rings have 19 and 65 nodes on regular meshes. Too little
# costs a copy, and too much only addresses.
EXPECTED = {2: 25, 3: 100}


class FittedGradient:
    """The gradient of the least-squares quadratic through each node, over two rings of neighbours.

    A poor fit takes three. `at_boundary` holds the weights for `geometry.exterior`.
    """

    @PETSc.Log.EventDecorator("MAGradientFit")
    def __init__(self, rings: Rings) -> None:
        self.rings = rings
        geometry = self.geometry = rings.geometry
        self.kernels = kernels_for(geometry)
        # Three rings around the neighbours of the owned nodes.
        wider = rings.widened(4 * geometry.h)
        self._at_points = wider.searched(self._fit).with_needed_ghosts()
        self._at_owned = self._at_points.leading(geometry.owned)
        self.at_boundary = self._at_points.selected(geometry.exterior)

    def _fit(self, wider: Rings) -> Weights | int:
        """At all of `rings.points`, since `chain` needs the neighbours' fits too."""
        geometry = self.geometry
        numbers = self.rings.ghosts.numbers
        nodes = Numbering(wider.ghosts.numbers, geometry.owned).indices(numbers)
        if parallel.anywhere(geometry.comm, (nodes >= len(wider.points)).any()):
            return INCOMPLETE
        on_boundary = np.isin(numbers, geometry.boundary.numbers)
        space = fit_space(wider, degree=2, room=len(wider.points))
        return fitted(
            wider,
            partial(self.kernels.fit_gradients, **space, poor=POOR_GAIN * geometry.dim),
            nodes,
            width=geometry.dim,
            expected=EXPECTED[geometry.dim],
            powers=np.where(on_boundary, POWER_ON_BOUNDARY, POWER_INSIDE).astype(np.int32),
            least=np.where(on_boundary, LEAST_OWN_WEIGHT[geometry.dim], 0.0),
        )

    def __call__(self, values: Floats) -> Floats:
        """(nodes, dim), from `values` at the owned nodes."""
        return self._at_owned(self._at_owned.ghosts.extend(values))

    def transposed(self, weights: Floats) -> Floats:
        """The map's transpose, applied to `weights` (nodes, dim)."""
        return self._at_owned.transposed(weights)

    @cached_property
    def chain(self) -> Chain:
        """The first use is collective."""
        return Chain(self.rings, self._at_points)
