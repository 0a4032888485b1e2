"""The measures of transport, all with default options.

A time is the best of several, on a mesh that is already made, and includes the stencils.
"""

import ctypes
import gc
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import psutil
from matplotlib import cbook
from PIL import Image, ImageDraw, ImageFont
from timing import best, timed
from transport_cases import wavy_on

from firedrake_ma import (
    MongeAmpereWarning,
    TransportProblem,
    TransportSolver,
    load_field,
    transport_points,
)

# A solve that falls back, or doubts its result, must not count as a fast one.
warnings.simplefilter("error", MongeAmpereWarning)

# A photograph's sharp edges fold a few cells of any map.
warnings.filterwarnings("ignore", "the map folds cells")

# Under the photograph as a target.
GROUND = 0.02
PHOTOGRAPH = cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)


def text() -> Image.Image:
    """White on black."""
    image = Image.new("L", (256, 256))
    font = ImageFont.load_default(72)
    ImageDraw.Draw(image).text((128, 128), "Monge\nAmpere", 255, font, "mm", stroke_width=2)
    return image


def loaded(image: Image.Image, V: fd.FunctionSpace) -> fd.Function:
    with tempfile.TemporaryDirectory() as folder:
        image.save(Path(folder, "picture.png"))
        return load_field(Path(folder, "picture.png"), V)


def problem_on(case: str, n: int) -> TransportProblem:
    """On n × n cells. `case` is "wavy", "from picture", "to picture" or "to text"."""
    mesh = fd.UnitSquareMesh(n, n)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u = fd.Function(V)
    if case == "wavy":
        return TransportProblem(u, wavy_on(mesh).source, mesh)
    if case == "to text":
        return TransportProblem(u, 1, mesh, loaded(text(), V))
    picture = load_field(PHOTOGRAPH, V)
    if case == "from picture":
        return TransportProblem(u, picture, mesh)
    return TransportProblem(u, 1, mesh, picture + GROUND)


def solve(problem: TransportProblem) -> Any:
    return TransportSolver(problem).solve()


def poisson_on(mesh: fd.MeshGeometry) -> Callable[[], None]:
    """Firedrake's default solve, with the data of jobs.poisson."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    x = fd.SpatialCoordinate(mesh)
    g = fd.exp(fd.dot(x, x) / 2)
    f = (1 + fd.dot(x, x)) * g**2

    def linear() -> None:
        equation = fd.dot(fd.grad(u), fd.grad(v)) * fd.dx == -f * v * fd.dx
        fd.solve(equation, w, bcs=fd.DirichletBC(V, g, "on_boundary"))

    return linear


def against_poisson(case: str) -> dict[str, float]:
    problem = problem_on(case, 256)
    return best(3, ours=partial(solve, problem), poisson=poisson_on(problem.target))


def pot(side: int) -> dict[str, float]:
    """POT's exact plan between two grids of side² points, and the errors of its mean map."""
    import ot

    # The centres of a grid's squares are the nodes of a slightly smaller mesh.
    mesh = fd.UnitSquareMesh(side - 1, side - 1)
    points = mesh.coordinates.dat.data
    points[:] = (points * (side - 1) + 0.5) / side
    case = wavy_on(mesh)
    density = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(case.source).dat.data_ro
    masses = density / density.sum()
    mapped = np.empty_like(points)

    def linear_programme() -> None:
        plan = ot.emd(masses, ot.unif(side**2), ot.dist(points, points), numItermax=10**9)
        mapped[:] = plan @ points / masses[:, None]

    times = best(2, seconds=linear_programme)
    gaps = np.linalg.norm(mapped - case.exact(points), axis=1)
    return times | {"largest": gaps.max(), "mean": np.sqrt(masses @ gaps**2)}


def race(largest: float, mean: float) -> dict[str, float]:
    """The time on the coarsest mesh from which on all have both errors below these.

    A coarser mesh may do so by luck, if its nodes fall on the waves' zeros.
    """
    reached = {}
    for n in range(32, 3, -1):
        problem = problem_on("wavy", n)
        solver = TransportSolver(problem)
        solver.solve()
        errors = wavy_on(problem.target).errors(solver.map.dat.data_ro)
        if errors[0] > largest or errors[1] > mean:
            break
        reached = {"n": n, "largest": errors[0], "mean": errors[1]}
    if not reached:
        raise RuntimeError(f"no mesh reaches the errors {largest:g} and {mean:g}")
    return reached | best(10, seconds=partial(solve, problem_on("wavy", reached["n"])))


def pysdot(side: int) -> dict[str, float]:
    """From side² points, shaken off their grid, to the photograph's light on 256² pixels."""
    from pysdot import OptimalTransport
    from pysdot.domain_types import ScaledImage

    shaken = np.random.default_rng(0).uniform(0.45, 0.55, (side**2, 2))
    points = (np.indices([side, side]).reshape(2, -1).T + shaken) / side
    masses = np.full(len(points), 1 / len(points))
    square = fd.UnitSquareMesh(1, 1)
    with Image.open(PHOTOGRAPH) as photograph:
        grey = loaded(photograph.convert("L").resize((256, 256)), fd.FunctionSpace(square, "CG", 1))
    light = grey.pixels.T**2.2 + 1e-3
    errors = {}

    def theirs() -> None:
        domain = ScaledImage([0, 0], [1, 1], light / light.mean())
        solver = OptimalTransport(points, 0 * masses, domain, masses, linear_solver="Scipy")
        solver.adjust_weights()
        errors["their error"] = abs(solver.pd.integrals() - masses).sum()

    def ours() -> None:
        plan = transport_points(points, masses, square, grey**2.2 + 1e-3)
        errors["our error"] = abs(plan.masses - masses).sum()

    return best(1, theirs=theirs) | best(5, ours=ours) | errors


def _peak() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _forget_peak() -> None:
    """On Linux. Making the mesh leaves a peak, and free memory that a solve could hide in."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def with_memory(case: str, n: int, repeats: int) -> dict[str, float]:
    """The process's peak, what the first solve adds to the memory, and the best time."""
    solve(problem_on(case, 32))
    problem = problem_on(case, n)
    peak_of_mesh = _peak()
    _forget_peak()
    before = psutil.Process().memory_info().rss
    began = time.perf_counter()
    report = solve(problem)
    times = [time.perf_counter() - began]
    sizes = {"peak": max(peak_of_mesh, _peak()), "added": _peak() - before}
    times += [timed(partial(solve, problem)) for _ in range(repeats - 1)]
    steps = f"{report.newton_steps} + {report.order2_steps}"
    return sizes | {"seconds": min(times), "steps": steps, "nodes": (n + 1) ** 2}
