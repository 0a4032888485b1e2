"""A solution's error as other fits see it, for one linear solve."""

import numpy as np

from ..core import parallel
from ..newton import defaults
from ..newton.context import Context
from ..newton.linear import Linearised
from ..newton.stages import Attempt
from ..newton.workspace import Workspace
from ..scheme.fitted import FittedHessian


class Defect:
    """Of an attempt at order 2 or more, by `other` fits; by default those two degrees higher.

    `residual` is their residual at the attempt's values, in the scale of the attempt's own.
    `error` solves `jacobian` · error = `residual`, and estimates those values less the true ones.
    Both are given at the owned nodes.
    """

    def __init__(self, attempt: Attempt, other: FittedHessian | None = None) -> None:
        context = attempt.context
        geometry = context.geometry
        other = other or finer_fits(attempt)
        state = Context(other, context.boundary, context.data).evaluate(attempt.values)
        self.residual = np.zeros(geometry.owned)
        self.residual[geometry.interior] = -context.scheme.scale * state.slant.value
        self.jacobian = Linearised(context, attempt.values, defaults.DEFECT)
        self.error = self.jacobian.solve(self.residual)
        self.largest = parallel.largest(geometry.comm, abs(self.error))


def finer_fits(attempt: Attempt) -> FittedHessian:
    # Nothing is solved with these fits, so they need not be stable.
    return FittedHessian(attempt.context.geometry, attempt.stage.order + 2, stable=False)


def kept_finer_fits(attempt: Attempt, workspace: Workspace) -> FittedHessian:
    return workspace.kept(f"finer than {attempt.stage.order}", lambda _: finer_fits(attempt))


def kept_wider_fits(attempt: Attempt, workspace: Workspace) -> FittedHessian:
    own = attempt.context.scheme
    assert isinstance(own, FittedHessian)
    order = attempt.stage.order
    fewest = 2 * own.derivatives.counts
    return workspace.kept(
        f"wider than {order}",
        lambda _: FittedHessian(own.geometry, order, stable=False, fewest=fewest),
    )


def by_finer_fits(attempt: Attempt, workspace: Workspace) -> float | None:
    """The largest error, or None if the mesh has too few nodes for those fits."""
    finer = kept_finer_fits(attempt, workspace)
    if not finer.share_of_full_degree():
        return None
    return Defect(attempt, finer).largest


def by_wider_fits(attempt: Attempt, workspace: Workspace) -> float | None:
    """The same by fits of the attempt's own degree over twice as many nodes.

    Their error is a few times its own. Unlike the next degree they stay sound in a thin domain.
    """
    own = attempt.context.scheme
    assert isinstance(own, FittedHessian)
    comm = own.geometry.comm
    counts = own.derivatives.counts
    wider = kept_wider_fits(attempt, workspace)
    if parallel.total(comm, wider.derivatives.counts) < 1.6 * parallel.total(comm, counts):
        return None
    return Defect(attempt, wider).largest
