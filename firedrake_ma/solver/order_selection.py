"""Solves a Dirichlet problem at rising orders, and selects the one that is returned."""

from typing import NamedTuple

from ..core.arrays import Floats
from ..core.memory import OutOfRoom
from ..errors import MeshError, warn
from ..estimate import resolution
from ..estimate.accuracy import Evidence
from ..newton import stages
from ..newton.data import Data
from ..newton.options import ORDERS
from ..newton.stages import Attempt, Timings
from ..newton.workspace import Workspace
from .orders import Orders

NAMES = {1: "monotone, first-order", 2: "second-order", 4: "fourth-order", 6: "sixth-order"}


class Result(NamedTuple):
    attempts: list[Attempt]
    returned: Attempt
    accuracy: float | None
    workspace: Workspace  # it keeps the estimate's fits


def solve(
    workspace: Workspace, orders: Orders, data: Data, start: Floats, timings: Timings
) -> Result:
    """Solve up to the order asked for, and beyond it as far as a choice or an estimate needs."""
    options = workspace.options
    stencil = orders.stencils.last
    attempts = [stages.attempt(orders.stage(1, data), data, start, [], timings)]
    if options.automatic:
        while Evidence(attempts, workspace).higher_order_may_pay():
            if _extend(orders, attempts, timings):
                break
    else:
        reached = _solve_up_to(options.order, orders, attempts, timings)
        returned = stages.accepted(attempts)[-1]
        # Orders 1 and 2 are judged by the next one, and the others by their defects.
        if options.estimate and reached and options.order < 4:
            _extend(orders, attempts, timings)

    accuracy = None
    if options.estimate:
        with timings.of("estimate"):
            evidence = Evidence(attempts, workspace)
            if options.automatic:
                returned = evidence.best()
            accuracy = evidence.estimate(returned)
    with timings.of("check"):
        spiky = resolution.warn_if_spiky(attempts[0])
        if returned.stage.order == 1 and not spiky:
            resolution.warn_if_coarse(stencil, returned, lambda: _order_2(orders, attempts))
    return Result(attempts, returned, accuracy, workspace)


def _solve_up_to(order: int, orders: Orders, attempts: list[Attempt], timings: Timings) -> bool:
    """Add attempts up to `order`, and say whether it is reached. If not, warn."""
    while attempts[-1].stage.order < order:
        below = attempts[-1].stage.order
        above = ORDERS[len(attempts)]
        if reason := _extend(orders, attempts, timings):
            warn(f"the {NAMES[above]} stage {reason}; u is the {NAMES[below]} solution")
            return False
    return True


def _extend(orders: Orders, attempts: list[Attempt], timings: Timings) -> str | None:
    """Add an attempt at the next order. Returns why there is none, or why it is rejected."""
    data = attempts[-1].context.data
    stage = orders.stage(ORDERS[len(attempts)], data)
    try:
        attempts.append(stages.attempt(stage, data, attempts[-1].values, attempts, timings))
    except (OutOfRoom, MeshError) as error:
        return f"cannot be built ({error})"
    return attempts[-1].rejected


def _order_2(orders: Orders, attempts: list[Attempt]) -> Attempt | None:
    if len(attempts) == 1:
        return orders.second_opinion(attempts[0])
    return None if attempts[1].outcome.failure else attempts[1]
