"""Warns where the mesh does not resolve the source, or the wide step the solution.

The wide scheme's error is judged by a defect: the shift of the solution's finite element Hessian,
averaged over neighbours, and put through a loose solve with the Jacobian. That is cheap, and
close where f is positive and smooth. Elsewhere it only rules a large error out, and a solve at
order 2 decides the cases that are left.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from ..core import parallel
from ..core.arrays import Floats
from ..errors import format_point, warn
from ..geometry import scales
from ..geometry.triangulation import Triangulation
from ..newton import linear
from ..newton.context import Context
from ..newton.stages import Attempt
from ..scheme.fitted import hessian_slant
from ..scheme.monotone import LeastBasis
from ..scheme.wide import WideStencil
from . import roughness

# Shares of u's range. scripts/sweep.py shows that they part errors below 2% from those over 10%:
# lower ones warn of the first, and higher ones miss the second.
HARMLESS = 0.055
HARMLESS_IF_THIN = 0.02
BY_DEFECT = 0.045
BY_ORDER_2 = 0.035
# A defect is smooth if this share of its effect outlasts a mean over the stencil. Lower, a rough
# defect is believed; higher, more checks pay for a solve at order 2.
SMOOTH = 0.8
# f is named as the cause if its mean over the stencil misses this share of it. This only words the
# warning: lower blames a smooth f, and higher the mesh for a narrow one.
NARROW = 0.15
LOOSE = {"ksp_type": "gmres", "ksp_rtol": 0.03, "ksp_max_it": 25}


@PETSc.Log.EventDecorator("MACheck")
def warn_if_spiky(attempt: Attempt) -> bool:
    """Warn of a source that changes too much from node to node, and say whether it does."""
    geometry = attempt.context.geometry
    excess = roughness.spikes(geometry, attempt.f)
    if roughness.depth_of_mass(geometry, excess) <= 0.1 * _range(geometry, attempt.values):
        return False
    _, place = parallel.least_at(geometry.comm, -excess, geometry.interior_points)
    warn(
        f"u may be far off, since the mesh does not resolve f: near {format_point(place)} its mass "
        "lies on single nodes. Refine the mesh there, or use point_mass with ma_order 2"
    )
    return True


@PETSc.Log.EventDecorator("MACheck")
def warn_if_coarse(
    stencil: WideStencil, monotone: Attempt, higher: Callable[[], Attempt | None]
) -> None:
    """Warn if the monotone solution is far off. `higher` is solved for only if it decides."""
    geometry = stencil.geometry
    size = _range(geometry, monotone.values)
    f = monotone.f
    variation = roughness.over_the_step(stencil, f)
    from_source = parallel.largest(geometry.comm, abs(variation) * stencil.steps[:, 0] ** 2 / 2)
    defect, from_kinks = _defect(geometry, monotone.values, f)
    harmless = HARMLESS_IF_THIN if _is_thin(stencil) else HARMLESS
    room = harmless * size - from_source - from_kinks
    if _most_effect(geometry, defect) <= room:
        return
    effect = _effect(stencil, monotone)
    # The wide Jacobian overrates what varies within its step.
    from_defect = effect(_stencil_mean(stencil, defect))
    if from_defect <= room:
        return

    error = effect(defect)
    limit = BY_DEFECT
    smooth = from_defect > SMOOTH * error and from_source < error
    # With f(u, ∇u) the Jacobian may be nearly singular, and then the defect's effect is no figure.
    is_figure = not monotone.context.data.source.dependent
    if not (smooth and is_figure) or parallel.least(geometry.comm, f) == 0:
        error = from_defect + from_source + from_kinks
        if second := higher():
            error = _first_order_error(monotone, second)
            limit = BY_ORDER_2
            is_figure = True
    if error > limit * size:
        amount = f", by about {error / size:.0%} of its range" if is_figure else ""
        warn(
            f"u may be far off{amount}, since "
            f"{_cause(stencil, f, variation)}. Use ma_order 2 or auto, or a finer mesh"
        )


def _range(geometry: Triangulation, values: Floats) -> float:
    """That of u, but no less than the errors that rounding leaves could add up to."""
    spread = parallel.largest(geometry.comm, values) - parallel.least(geometry.comm, values)
    return spread + 1e6 * scales.rounding(geometry, values)


def _defect(geometry: Triangulation, values: Floats, f: Floats) -> tuple[Floats, float]:
    """The shift of the finite element Hessian, with that and f^(1/d) averaged over neighbours.

    A kink that is smeared over a few cells has no such defect. The second result, h²Δu/4 at its
    largest, is about the error there.
    """
    dim = geometry.dim
    sums = np.zeros((len(geometry.points), dim * (dim + 1) // 2 + 1))
    geometry.kernels.weak_hessians(
        cell_count=geometry.owned_cells,
        cells=geometry.cells,
        points=geometry.points,
        u=geometry.halo.extend(values),
        sums=sums,
    )
    sums = geometry.halo.accumulate(sums)
    root = np.zeros(geometry.owned)
    root[geometry.interior] = f ** (1 / dim)
    table = np.column_stack([sums, sums[:, -1] * root])
    table[geometry.exterior] = 0
    table = geometry.smoothed(table).take(geometry.interior, axis=0)
    mass = table[:, -2]
    hessians = table[:, :-2] / mass[:, None]
    shift = hessian_slant(geometry, hessians, (table[:, -1] / mass) ** dim).value
    laplacian = hessians @ np.eye(dim)[np.triu_indices(dim)]
    bends = laplacian * geometry.local_h[geometry.interior] ** 2 / 4
    return shift, parallel.largest(geometry.comm, bends, 0)


def _most_effect(geometry: Triangulation, shift: Floats) -> float:
    """Twice the change of u along the longest chord, for the shift's root mean square."""
    squares = shift**2 * geometry.lumped_mass()[geometry.interior]
    mean_square = parallel.total(geometry.comm, squares) / geometry.length**geometry.dim
    return mean_square**0.5 * geometry.diameter**2 / 4


def _effect(stencil: WideStencil, monotone: Attempt) -> Callable[[Floats], float]:
    """A function that gives the largest change of u for a change of the shift."""
    geometry = stencil.geometry
    pc = monotone.stage.newton.last_preconditioner()
    if pc is None or monotone.context.scheme.degree > 1:
        context = Context(LeastBasis(stencil), monotone.context.boundary, monotone.context.data)
        ksp = linear.Linearised(context, monotone.values, LOOSE).ksp
    else:
        # Newton's last matrix is near enough, and its preconditioner is paid for.
        ksp = PETSc.KSP().create(comm=geometry.comm)
        ksp.setPC(pc)
        ksp.setType(LOOSE["ksp_type"])
        ksp.setTolerances(rtol=LOOSE["ksp_rtol"], max_it=LOOSE["ksp_max_it"])

    def effect(shift: Floats) -> float:
        load = np.zeros(geometry.owned)
        load[geometry.interior] = shift * stencil.steps[:, 0] ** 2 / 2
        return parallel.largest(geometry.comm, abs(linear.solution(ksp, load)))

    return effect


def _stencil_mean(stencil: WideStencil, inside: Floats) -> Floats:
    values = np.zeros(stencil.geometry.owned)
    values[stencil.geometry.interior] = inside
    return stencil.means(stencil.ghosts.extend(values), roughness.BASES)


def _first_order_error(monotone: Attempt, second: Attempt) -> float:
    """Where f = 0 the monotone solution errs from above, so a rise there is order 2's own error."""
    geometry = monotone.context.geometry
    fall = (monotone.values - second.values)[geometry.interior]
    return parallel.largest(geometry.comm, np.where(monotone.f > 0, abs(fall), fall))


def _is_thin(stencil: WideStencil) -> bool:
    """Whether no node has room for the whole step."""
    has_room = stencil.steps[:, 0] >= stencil.delta
    return not parallel.anywhere(stencil.geometry.comm, has_room.any())


def _cause(stencil: WideStencil, f: Floats, variation: Floats) -> str:
    geometry = stencil.geometry
    step = f"the wide step delta = {stencil.mean_delta:.2g}"
    root = f ** (1 / geometry.dim)
    weight = root * geometry.lumped_mass()[geometry.interior]
    total = parallel.total(geometry.comm, weight * root)
    if parallel.total(geometry.comm, weight * variation) > NARROW * total:
        return f"f varies within {step}"
    if _is_thin(stencil):
        return f"the domain is too thin for {step}"
    return f"the mesh, {step} and {len(stencil.bases)} bases are too coarse for this solution"
