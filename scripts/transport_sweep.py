"""Transport between random pairs of shapes, with default options, against POT's linear programme.

    scripts/run python scripts/transport_sweep.py -cases 100

A case has its own mesh size, aspect ratio and grounds, and gives each density as a formula, as a
P1 Function or as a DG0 one.
"""

import warnings
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ot
from firedrake.petsc import PETSc

from firedrake_ma import MongeAmpereWarning, TransportProblem, TransportSolver
from firedrake_ma.transport.subdivision import pattern

# POT gets about so many points for each density. Its own error is then below 1%.
POINTS = 1500
# It reads a formula on this many cells along a side.
FINE = 128


class Outcome(NamedTuple):
    scheme: str
    steps: int
    error: float  # as a share of POT's distance
    misplaced: float
    warned: bool


def random_shape(rng: np.random.Generator) -> np.ndarray:
    """The numbers of `density`: two rings or disks, a Gaussian, and a ground."""
    rings = [[*rng.uniform(0.15, 0.85, 2), *rng.uniform(0.07, 0.3, 2)] for _ in range(2)]
    holes = rng.uniform(0.3, 0.8, 2) * (rng.random(2) < 0.4)
    heights = 10 ** rng.uniform(-2, 0, 3) * (rng.random(3) < 0.5)
    heights[rng.integers(3)] = 1
    ground = rng.choice([0, 10 ** rng.uniform(-7, -1)])
    bell = [*rng.uniform(0.1, 0.9, 2), rng.uniform(0.03, 0.2)]
    return np.array([*rings[0], *rings[1], *holes, *heights, *bell, ground])


def density(mesh: fd.MeshGeometry, numbers: np.ndarray, sides: np.ndarray) -> Any:
    c = fd.Constant(numbers)
    x, y = fd.elem_div(fd.SpatialCoordinate(mesh), fd.Constant(sides))
    result = c[16] + c[12] * fd.exp(-((x - c[13]) ** 2 + (y - c[14]) ** 2) / (2 * c[15] ** 2))
    for k in range(2):
        square = ((x - c[4 * k]) / c[4 * k + 2]) ** 2 + ((y - c[4 * k + 1]) / c[4 * k + 3]) ** 2
        result += fd.conditional(fd.And(square < 1, square >= c[8 + k] ** 2), c[10 + k], 0)
    return result


def cloud(mesh: fd.MeshGeometry, expression: Any) -> tuple[np.ndarray, np.ndarray]:
    """Points and masses: 16 in each cell, merged in boxes that are small where the mass is."""
    broken = fd.VectorFunctionSpace(mesh, "DG", 1, dim=3, variant="equispaced")
    fields = fd.Function(broken).interpolate(
        fd.as_vector([*fd.SpatialCoordinate(mesh), expression])
    )
    at_corners = fields.dat.data_ro[broken.cell_node_list]
    samples = (pattern(4, 2).mean(axis=1) @ at_corners).reshape(-1, 3)
    # The cells are all of one size.
    sums = samples[:, 2:] * np.column_stack([samples[:, :2], np.ones(len(samples))])
    boxes = [sums[sums[:, 2] > 1e-12 * sums[:, 2].max()]]
    while len(boxes) < POINTS:
        split = []
        costs = [box[:, 2].sum() * _extent(box).max() ** 2 for box in boxes]
        least = np.quantile(costs, 0.8)
        for box, cost in zip(boxes, costs, strict=True):
            centres = (box[:, :2] / box[:, 2:])[:, _extent(box).argmax()]
            below = centres <= (centres.min() + centres.max()) / 2
            split += [box[below], box[~below]] if cost >= least and not below.all() else [box]
        if len(split) == len(boxes):
            break
        boxes = split
    merged = np.array([box.sum(axis=0) for box in boxes])
    return merged[:, :2] / merged[:, 2:], merged[:, 2] / merged[:, 2].sum()


def _extent(box: np.ndarray) -> np.ndarray:
    return np.ptp(box[:, :2] / box[:, 2:], axis=0)


def side(rng: np.random.Generator, sides: np.ndarray) -> tuple[fd.MeshGeometry, Any, tuple]:
    """A mesh, a density on it, and the same as a cloud for POT."""
    cells = int(rng.integers(24, 56))
    mesh = fd.RectangleMesh(cells, cells, *sides)
    numbers = random_shape(rng)
    given = density(mesh, numbers, sides)
    kind = rng.integers(3)
    if kind:
        given = fd.Function(fd.FunctionSpace(mesh, *[("CG", 1), ("DG", 0)][kind - 1])).interpolate(
            given
        )
        return mesh, given, cloud(mesh, given)
    fine = fd.RectangleMesh(FINE, FINE, *sides)
    sampled = fd.Function(fd.FunctionSpace(fine, "DG", 0)).interpolate(
        density(fine, numbers, sides)
    )
    return mesh, given, cloud(fine, sampled)


def run(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    sides = np.array([10 ** rng.choice([0, rng.uniform(0, 3)]), 1]) * 10 ** rng.uniform(-3, 3)
    mesh, mu, (x, a) = side(rng, sides)
    target, nu, (y, b) = side(rng, sides * rng.choice([1, rng.uniform(0.5, 2)], 2))
    u = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    with warnings.catch_warnings(record=True, action="always", category=MongeAmpereWarning) as seen:
        report = TransportSolver(TransportProblem(u, mu, target, nu)).solve()
    costs = ot.dist(x / sides[0], y / sides[0])
    exact = sides[0] * ot.emd2(a, b, costs, numItermax=10**8) ** 0.5
    error = report.distance / exact - 1
    return Outcome(report.scheme, report.newton_steps, error, report.misplaced, bool(seen))


def main() -> None:
    options = PETSc.Options()
    first = options.getInt("first", 0)
    outcomes = []
    for seed in range(first, first + options.getInt("cases", 100)):
        outcomes.append(each := run(seed))
        figures = f"{each.steps:3} steps, W2 {each.error:+.2%}, {each.misplaced:.1%} misplaced"
        print(f"{seed:3} {each.scheme:9} {figures}{', warned' * each.warned}", flush=True)
    errors = np.abs([each.error for each in outcomes])
    print(f"errors: median {np.median(errors):.2%}, largest {errors.max():.2%}")
    print(f"most steps: {max(each.steps for each in outcomes)}")
    print(f"warned: {sum(each.warned for each in outcomes)} of {len(outcomes)}")


if __name__ == "__main__":
    main()
