"""Checks every claim that `adapt` could make, on the cases of sweep_tolerance_cases.py.

    scripts/run python scripts/sweep_tolerances.py [tuned | held-out] [SEED]
    scripts/run python scripts/sweep_tolerances.py hard

`adapt` would stop at a round for any tolerance from its estimate up, so a round whose error is
above its estimate is a false claim. One run of a case therefore checks all tolerances.
"""

import sys
import warnings
from typing import Any

import firedrake as fd
import numpy as np
from sweep_tolerance_cases import KINDS, Case, case

from firedrake_ma import MeshError, MongeAmpereProblem, MongeAmpereWarning, adapt
from firedrake_ma.adaptivity.loop import Job
from firedrake_ma.core import children
from firedrake_ma.results.rounds import Round, Rounds

HALVES = ("tuned", "held-out")
# A run ends with the first mesh that has more nodes than this, by dimension.
LAST_NODES = {2: 4000, 3: 1500}
TOLERANCES = {"smooth": 1e-9}
# The cases of the manual that are run to their end: the tolerance, and the first size.
HARD = {
    "square": (1e-5, 0.067),
    "hemisphere": (1e-2, 0.118),
    "cone": (1e-4, 0.118),
    "bowl with a mass": (1e-4, 0.118),
}


def run(chosen: Case, tolerance: float, size: float) -> tuple[Round, Rounds]:
    """The round that is returned, and all rounds. The limit on the nodes stays the default."""
    is_over = False

    def problem(h: Any) -> MongeAmpereProblem:
        nonlocal is_over
        if is_over:
            raise MeshError("the sweep goes no further")
        made = chosen.problem(h)
        V = made.u.function_space()
        is_over = V.dim() > LAST_NODES[V.mesh().geometric_dimension]
        return made

    job = Job(problem, tolerance, None, chosen.exact, None, None, fd.COMM_WORLD)
    with warnings.catch_warnings(action="ignore", category=MongeAmpereWarning):
        best, _ = job.run(size, None, lambda _: None)
    return best.round, job.rounds


def run_named(kind: str, name: str, seed: int) -> tuple[Round, Rounds]:
    """The first size and the tolerance, which steers the meshes, vary with the seed too."""
    rng = np.random.default_rng([seed, *name.encode()])
    size = rng.uniform(0.8, 1.2) * (0.2 if kind == "3D" else 0.09)
    tolerance = TOLERANCES.get(kind) or 10 ** rng.uniform(-5.5, -4)
    return run(case(name, seed), tolerance, size)


def run_hard(name: str) -> Rounds:
    chosen = case(name, 0)
    tolerance, size = HARD[name]
    return adapt(chosen.problem, tolerance, size=size, exact=chosen.exact, quiet=True)[1]


def ratios(rounds: Rounds) -> list[float]:
    """Of the estimate to the error, in each round that has an estimate."""
    return [each.accuracy / max(each.error, 1e-300) for each in rounds if each.accuracy < np.inf]


def print_row(label: str, runs: list[tuple[Round, Rounds]]) -> None:
    found = np.concatenate([ratios(rounds) for _, rounds in runs])
    regret = max(best.error / min(each.error for each in rounds) for best, rounds in runs)
    print(
        f"{label:16} {len(runs):5} {len(found):7} {np.sum(found < 1):6} {found.min():6.2f} "
        f"{np.median(found):7.1f} {np.mean(found <= 30):10.0%} {regret:17.1f}",
        flush=True,
    )


def main(half: int, seed: int) -> None:
    print("estimate / error cases  rounds  false  least  median  within 30  returned / best")
    every = []
    for kind, halves in KINDS.items():
        runs = [run_named(kind, name, seed) for name in halves[half]]
        print_row(kind, runs)
        every += runs
    print_row("all", every)


if __name__ == "__main__":
    task = sys.argv[1] if sys.argv[1:] else "held-out"
    with children.kept():
        if task == "hard":
            for hard in HARD:
                print(f"{hard}\n{run_hard(hard)}\n", flush=True)
        else:
            main(HALVES.index(task), int(sys.argv[2]) if sys.argv[2:] else HALVES.index(task))
