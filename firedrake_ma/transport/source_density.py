"""The source's density μ as the two-scale stages read it, at the nodes."""

from typing import Any

import firedrake as fd

from ..core.arrays import Floats
from ..taping.reading import AT_VERTICES
from .density import DEGREE, Density
from .target_density import may_jump


def rule(source: Any) -> dict[str, Any]:
    """Where a formula may jump, a node gets the mean that its hat function weights.

    That sees the jump between the nodes. A smooth density would lose half its accuracy by it.
    """
    return {"degree": DEGREE} if may_jump(source) else AT_VERTICES


def unscaled(density: Density) -> Floats:
    """μ at the owned nodes."""
    geometry, source = density.geometry, density.expression
    if not may_jump(source):
        return density.nodal
    load = fd.assemble(source * fd.TestFunction(geometry.space) * fd.dx(**rule(source)))
    return (load.dat.data_ro / geometry.lumped_mass()).clip(0)
