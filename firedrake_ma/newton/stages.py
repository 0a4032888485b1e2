"""A solve as a list of stages, each solved from the one before and then accepted or not."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from ..core import parallel
from ..core.arrays import Floats
from ..scheme.conditions import BoundaryEquation
from ..scheme.schemes import Scheme
from .context import Context
from .data import Data
from .snes import Newton, Outcome


class Timings(dict[str, float]):
    """Seconds, by the part of a solve."""

    @contextmanager
    def of(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self[part] = self.get(part, 0) + time.perf_counter() - began


@dataclass(frozen=True)
class Stage:
    """`scheme` at the interior nodes and `boundary` at the others, solved by `newton`.

    `scheme` is called only once the stage is reached. `acceptance_test` takes the attempt and those
    accepted before it. It returns why the attempt is rejected, or None; it may also raise.
    A stage that is only a start for the next may stop at a `tolerance` larger than `newton`'s.
    """

    order: int
    scheme: Callable[[], Scheme]
    boundary: BoundaryEquation
    newton: Newton
    acceptance_test: Callable[["Attempt", Sequence["Attempt"]], str | None]
    tolerance: float | None = None

    @property
    def part(self) -> str:
        """Its key in the timings."""
        return "newton" if self.order == 1 else f"order{self.order}"


class Attempt(NamedTuple):
    stage: Stage
    context: Context
    outcome: Outcome
    rejected: str | None = None

    @property
    def values(self) -> Floats:
        return self.outcome.values

    @property
    def f(self) -> Floats:
        """The source at the interior nodes, for these values."""
        return self.context.evaluate(self.values).sample.f.clip(0)

    def distance(self, other: "Attempt") -> float:
        """The largest nodal difference."""
        return parallel.largest(self.context.geometry.comm, abs(self.values - other.values))


def attempt(
    stage: Stage, data: Data, start: Floats, before: Sequence[Attempt], timings: Timings
) -> Attempt:
    """Solve one stage, and judge it against the accepted attempts `before` it."""
    with timings.of(stage.part):
        context = Context(stage.scheme(), stage.boundary, data)
        made = Attempt(stage, context, stage.newton.solve(context, start, stage.tolerance))
        return made._replace(rejected=stage.acceptance_test(made, before))


def accepted(attempts: Sequence[Attempt]) -> list[Attempt]:
    return [attempt for attempt in attempts if not attempt.rejected]
