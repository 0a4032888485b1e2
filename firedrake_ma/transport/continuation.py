"""Newton's way to a peaked target density, through blurs of it.

A step's linear model of ν holds only as far as ν is smooth, so from a poor start each step moves
the map by about one cell. A blur of width w lies within w of the next, and takes a step or two.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ..core.arrays import Floats
from ..newton import stages
from ..newton.context import Context
from ..newton.data import Data
from ..newton.stages import Attempt, Stage, Timings
from .fallback import SolverFallback
from .target import Target
from .target_density import TargetDensity, tabulated

# The first width, as a share of the target's sides. A wider blur is as good as uniform.
WIDEST = 1 / 6
# The ratio of each width to the next. With a larger one, each costs more than two steps.
NARROWING = 2**0.5
# The residual, as a share of the curvature, at which a blur is left. The next starts with more.
LOOSE = 0.1
# That below which a start needs no blurs, since it is as close as they would bring it.
NEAR = 0.3
# A blur whose logarithm lies this close to ν's is no easier than ν.
ALIKE = 0.2


def blurs(
    target: Target, nu: TargetDensity, nodes: int, narrowest: float
) -> Iterator[TargetDensity]:
    """Ever narrower blurs of ν, for a source of so many `nodes`, while they differ from it."""
    table = tabulated(target, nu, nodes)
    width = WIDEST
    while width > narrowest and (blur := table.blurred(width)).distance(table) >= ALIKE:
        yield blur
        width /= NARROWING


@dataclass
class Run:
    """What a stage's attempts came to. Only the `last` counts, and only it is kept."""

    last: Attempt
    steps: int
    history: list[float]  # the residual's norm before each step, and after the last

    @property
    def failure(self) -> str | None:
        return self.last.rejected

    @property
    def values(self) -> Floats:
        return self.last.values


class Continuation:
    """Solves `stage` with the `data` that a ν and a start make. It counts all steps."""

    def __init__(
        self,
        stage: Stage,
        fallback: SolverFallback,
        data: Callable[[TargetDensity | None, Floats], Data],
        timings: Timings,
    ) -> None:
        self._stage = stage
        self._fallback = fallback
        self._data = data
        self._timings = timings
        self._steps = 0
        self._history: list[float] = []

    def is_near(self, nu: TargetDensity, start: Floats) -> bool:
        with self._timings.of(self._stage.part):
            context = Context(self._stage.scheme(), self._stage.boundary, self._data(nu, start))
            return context.norm(start) < context.tolerance(NEAR)

    def attempt(
        self, nu: TargetDensity | None, start: Floats, tolerance: float | None = None
    ) -> Run:
        stage = replace(self._stage, tolerance=tolerance or self._stage.tolerance)
        attempt = stages.attempt(stage, self._data(nu, start), start, [], self._timings)
        self._steps += attempt.outcome.steps
        self._history = self._history[:-1] + attempt.outcome.history
        if self._fallback.factorise_if_krylov_failed():
            return self.attempt(nu, start, tolerance)
        return Run(attempt, self._steps, self._history)

    def descend(self, blurs: Iterator[TargetDensity], nu: TargetDensity, start: Floats) -> Run:
        """Through `blurs` for as long as Newton converges, and then to ν."""
        while True:
            with self._timings.of(self._stage.part):
                blur = next(blurs, None)
            if blur is None or (run := self.attempt(blur, start, LOOSE)).failure:
                return self.attempt(nu, start)
            start = run.values
