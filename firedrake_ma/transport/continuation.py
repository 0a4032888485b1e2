"""Newton's way to sharp densities, through smoother ones.

A step's linear model of ν holds only as far as ν is smooth, so from a poor start each step moves
the map by about one cell. A blur of width w lies within w of the next, and takes a step or two.
Likewise the equation degenerates where μ is tiny, so μ starts with a floor that then sinks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..core.arrays import Floats
from ..newton import stages
from ..newton.context import Context
from ..newton.data import Data
from ..newton.stages import Attempt, Stage, Timings
from .fallback import SolverFallback
from .target import Target
from .target_density import TargetDensity, tabulated

# Widths, as shares of the target's sides: the first, and the ratio of each to the next.
WIDEST = 1 / 6
NARROWING = 2**0.5
# μ's first floor, as a share of its mean. It sinks with the square of the width, and once there
# is no blur, by this factor.
HIGHEST = 0.1
SINKING = 10
# The residuals, as shares of the curvature, at which a blur and a floor alone are left.
LOOSE = 0.1
LOOSE_FLOOR = 0.03
# That below which a start needs no continuation.
NEAR = 0.3
# A blur whose logarithm lies this close to ν's is of no help.
ALIKE = 0.2
# How many of the last steps are tried in the goal's place, if Newton fails on that.
RETREATS = 3


class Step(NamedTuple):
    """ν, a floor under μ, and the width of a blur that departs as far from the true densities."""

    nu: TargetDensity | None
    floor: float
    blur: float = 0
    tolerance: float | None = None


def blurs(
    target: Target, nu: TargetDensity | None, nodes: int, narrowest: float
) -> Iterator[tuple[float, TargetDensity]]:
    """Widths and the blurs of ν at them, for a source of so many `nodes`, while they differ."""
    if nu is None:
        return
    table = tabulated(target, nu, nodes)
    width = WIDEST
    while width > narrowest and (blur := table.blurred(width)).distance(table) >= ALIKE:
        yield width, blur
        width /= NARROWING


def steps(goal: Step, blurs: Iterable[tuple[float, TargetDensity]], least: float) -> Iterator[Step]:
    """Those that lead to `goal`, for a μ whose least value is `least`."""
    floor = HIGHEST
    for width, blur in blurs:
        floor = HIGHEST * (width / WIDEST) ** 2
        yield Step(blur, max(floor, goal.floor), width, LOOSE)
    while floor > 3 * max(least, goal.floor):
        yield Step(goal.nu, floor, WIDEST * (floor / HIGHEST) ** 0.5, LOOSE_FLOOR)
        floor /= SINKING


@dataclass
class Run:
    """What a stage's attempts came to. Only the `last` counts, and only it is kept."""

    last: Attempt
    steps: int
    history: list[float]  # the residual's norm before each step, and after the last
    blur: float = 0  # that of the last attempt's step

    @property
    def failure(self) -> str | None:
        return self.last.rejected

    @property
    def values(self) -> Floats:
        return self.last.values


class Continuation:
    """Solves `stage` with the `data` that a step and a start make. It counts all steps."""

    def __init__(
        self,
        stage: Stage,
        fallback: SolverFallback,
        data: Callable[[Step, Floats], Data],
        timings: Timings,
    ) -> None:
        self._stage = stage
        self._fallback = fallback
        self._data = data
        self._timings = timings
        self._steps = 0
        self._history: list[float] = []

    def is_near(self, step: Step, start: Floats) -> bool:
        with self._timings.of(self._stage.part):
            context = Context(self._stage.scheme(), self._stage.boundary, self._data(step, start))
            return context.norm(start) < context.tolerance(NEAR)

    def attempt(self, step: Step, start: Floats) -> Run:
        stage = replace(self._stage, tolerance=step.tolerance or self._stage.tolerance)
        attempt = stages.attempt(stage, self._data(step, start), start, [], self._timings)
        self._steps += attempt.outcome.steps
        self._history = self._history[:-1] + attempt.outcome.history
        if self._fallback.factorise_if_krylov_failed():
            return self.attempt(step, start)
        return Run(attempt, self._steps, self._history, step.blur)

    def descend(self, steps: Iterator[Step], goal: Step, start: Floats) -> Run:
        """Through `steps` for as long as Newton converges, and then to `goal`."""
        reached: list[tuple[Step, Floats]] = []
        while True:
            with self._timings.of(self._stage.part):
                step = next(steps, None)
            if step is None or (run := self.attempt(step, start)).failure:
                break
            start = run.values
            reached = [(step, start), *reached][:RETREATS]

        run = self.attempt(goal, start)
        for step, start in reached:
            if run.failure:
                run = self.attempt(step._replace(tolerance=None), start)
        return run
