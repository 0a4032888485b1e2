"""Gauss–Newton steps on the energy, from the optimal map, the present mesh or the first."""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..core import parallel
from ..core.arrays import Floats
from .cells import THIN, Cells, Shapes
from .energy import Energy, Goal, Weighed
from .monitor import Monitor
from .sliding import Sliding, Snapped
from .system import System


class Steps(NamedTuple):
    """One kind of step. The gains are shares of the energy."""

    least_gain: float  # a step that gains less is not taken
    last_gain: float  # one that gains less, for its length, is the last
    is_local: bool = False
    is_frozen: bool = False  # whether it takes each cell's mean of the monitor as given


# The mesh that these end with is one that they leave as it is, so a restart is exact. A smaller
# gain adds steps that change the spread in its third digit.
FULL = Steps(least_gain=0.01, last_gain=0)
# A sharp monitor holds back the cells on its edge, so full steps take them across it one layer at
# a time. These pass over it. Ending them at 20% takes three times the steps for a jump.
FROZEN = Steps(least_gain=0.01, last_gain=0.05, is_frozen=True)
# These even out the optimal map's cells, by dimension. Those that gain less only stray from the
# map, and do so sooner with tetrahedra, which have fewer nodes to a cell.
LOCAL = {2: Steps(0.03, 0, is_local=True), 3: Steps(0.1, 0, is_local=True)}
# They end below this energy, a spread of 0.045. More of them would cost more than the map.
EVEN = 0.002
# Their price of distortion. Below it, a 2D mesh that follows a computed solution starts to follow
# its noise: at 0.25 the solution's error triples. Above it the spread widens.
LOCAL_PRICES = {2: 0.33, 3: 0.25}
# The energy of a mesh that follows a strong monitor well. Gains count against no more than this,
# since the rest may be what no step can mend, such as the difference between two regions.
TYPICAL = 0.02
# An energy below this is rounding: the monitor is uniform, or the cells follow it exactly.
NEGLIGIBLE = 1e-12
# A peak of 1,000 takes about 50 steps.
MOST_STEPS = 100
# A step that is still no good at 2⁻¹⁰ of its length points nowhere.
HALVINGS = 10
# A step must gain this share of what its slope promises. With less, it may overshoot far.
ARMIJO = 0.1
# The present mesh is the start if its energy is below this share of the first mesh's. One that was
# moved to quite another monitor takes more steps to undo than a fresh start.
FAMILIAR = 0.7
# Thin cells that are not stacked in layers lock: any move shears them so much that they stay. If
# they keep this share of the first energy, shapes are judged in the frame in which they are round.
# With less, that would also shear the columns of a layered mesh whose corners hold it back.
LOCKED = 0.7


class Result(NamedTuple):
    points: Floats
    spread: float
    history: list[float]  # the root of the energy, before each step and after the last


class NodeOptimisation:
    """Places the nodes of the `cells`. No cell of a result has folded."""

    def __init__(self, cells: Cells, sliding: Sliding) -> None:
        self._cells = cells
        self._sliding = sliding
        self._energy = Energy(cells, sliding.bends)
        self._system = System(cells)

    @PETSc.Log.EventDecorator("MAPlacement")
    def evened(self, mapped: Floats, monitor: Monitor) -> Result | None:
        """The optimal map's nodes, evened out. None if they fold a cell.

        The map is right for the continuous problem, and leaves straight cells uneven from one to
        the next. So local steps are enough, and each pays only for the distortion that it adds.
        """
        cells = self._cells

        def anchored(points: Floats) -> Goal:
            return Goal(monitor, cells.shapes(points), points, price=LOCAL_PRICES[cells.dim])

        placed = self._sliding.snapped(mapped)
        goal = anchored(placed.points)
        now = self._energy.weigh(placed, goal)
        if now is None:
            return None
        for _ in range(MOST_STEPS if now.value > NEGLIGIBLE else 0):
            stepped = self._step(now, goal, LOCAL[cells.dim])
            if stepped is None:
                break
            now = stepped[0].undistorted()
            if now.value < EVEN:
                break
            goal = anchored(now.points)
        return self._result(now, goal, [])

    @PETSc.Log.EventDecorator("MAPlacement")
    def optimised(self, present: Floats, monitor: Monitor) -> Result:
        """From the `present` places of the nodes, or from their first."""
        cells = self._cells
        result, kept = self._minimised(present, Goal(monitor, cells.first_shapes, cells.first))
        if kept > LOCKED and (frame := self._round_frame()) is not None:
            hats, volumes = cells.first_shapes
            anchor = Shapes(hats @ np.linalg.inv(frame), volumes * np.linalg.det(frame))
            freed, _ = self._minimised(present, Goal(monitor, anchor, cells.first, frame))
            if freed.spread < result.spread / 2 and result.spread**2 > TYPICAL:
                return freed._replace(history=result.history[:-1] + freed.history)
        return result

    def _round_frame(self) -> Floats | None:
        """None unless a typical cell is thin."""
        cells = self._cells
        hats, volumes = cells.first_shapes
        gradients = (hats * np.sqrt(abs(volumes))[:, None, None]).reshape(-1, cells.dim)
        squares, axes = np.linalg.eigh(cells.comm.allreduce(gradients.T @ gradients))
        if cells.sphere or squares[-1] < THIN**2 * squares[0]:
            return None
        return axes * np.sqrt(squares / squares[0]) @ axes.T

    def _minimised(self, present: Floats, goal: Goal) -> tuple[Result, float]:
        """Also the share of the first mesh's energy that is left."""
        cells = self._cells
        ways = self._sliding.snapped(cells.first).ways
        first = self._energy.weigh(Snapped(cells.first, ways), goal)
        assert first, "the first cells have not folded"
        last = None
        if parallel.anywhere(cells.comm, not np.array_equal(present, cells.first)):
            last = self._energy.weigh(self._sliding.near(present), goal)
        if last and last.value < FAMILIAR * first.value:
            history = [last.value]
            now = last
        else:
            history = [first.value]
            now = self._descend(first, goal, FROZEN, history, floor=TYPICAL)
        now = self._descend(now, goal, FULL, history)
        return self._result(now, goal, history), now.value / max(first.value, NEGLIGIBLE)

    def _result(self, now: Weighed, goal: Goal, history: list[float]) -> Result:
        spread = self._energy.spread(now, goal.monitor)
        return Result(now.points, spread, np.sqrt(np.maximum(history, 0)).tolist())

    def _descend(
        self, now: Weighed, goal: Goal, kind: Steps, history: list[float], floor: float = NEGLIGIBLE
    ) -> Weighed:
        """Steps while the energy is above `floor`. Each new energy is added to `history`."""
        while len(history) <= MOST_STEPS and now.value > floor:
            stepped = self._step(now, goal, kind)
            if stepped is None:
                break
            now, gain = stepped
            history.append(now.value)
            if gain < kind.last_gain * history[-2]:
                break
        return now

    def _step(self, now: Weighed, goal: Goal, kind: Steps) -> tuple[Weighed, float] | None:
        """The next placement, if it is worth taking, and its gain over the share of the step.

        The step is halved until it folds no cell, and gains enough of what it promised.
        """
        gradient, blocks = self._energy.linearised(now, goal, self._system, kind.is_frozen)
        step = self._system.step(gradient, blocks, now.ways, kind.is_local)
        promised = -parallel.total(self._cells.comm, gradient * step)
        worthwhile = kind.least_gain * min(now.value, TYPICAL)
        if not promised > worthwhile:
            return None
        for share in 0.5 ** np.arange(HALVINGS + 1):
            tried = self._energy.weigh(self._sliding.snapped(now.points + share * step), goal)
            if tried and (gain := (now.value - tried.value) / share) > ARMIJO * promised:
                return (tried, gain) if gain > worthwhile else None
        return None
