"""A higher order is accepted within a tolerance of the monotone solution."""

from collections.abc import Sequence

import numpy as np

from ..core import parallel
from ..estimate import roughness
from ..geometry import scales
from ..newton.stages import Attempt
from ..scheme.wide import WideStencil

# This bound keeps the tolerance tending to 0, whatever the higher order does. A lower one refuses
# right answers on thin domains, and a higher one admits more false roots.
MOST_DEEPENING = 10


def test(stencil: WideStencil, attempt: Attempt, accepted: Sequence[Attempt]) -> str | None:
    """Why a stage above the monotone one cannot be accepted, if it cannot."""
    if attempt.outcome.failure:
        return f"did not converge ({attempt.outcome.failure})"
    monotone = accepted[0]
    distance = attempt.distance(monotone)
    geometry = stencil.geometry
    # L exceeds r, so most attempts pass without the search for r.
    if distance <= (geometry.h / geometry.length) ** 0.5 * _oscillation(monotone):
        return None
    allowed = tolerance(stencil, monotone, attempt)
    if distance > allowed:
        return f"moved by {distance:.3g}, outside the band of {allowed:.3g} that is accepted"
    return None


def tolerance(stencil: WideStencil, monotone: Attempt, higher: Attempt) -> float:
    """√(h/r)·size + diam·‖φ − φ̄‖_d / |B₁|^(1/d), plus rounding.

    r is the largest distance to the boundary. The size is the monotone solution's oscillation,
    and more if the higher order's is larger, since on a thin domain the first is far too flat.
    """
    geometry = stencil.geometry
    distances = geometry.boundary.closest(geometry.interior_points).distance
    inradius = parallel.largest(geometry.comm, distances)
    least = _oscillation(monotone)
    size = np.clip(2 * _oscillation(higher) - least, least, MOST_DEEPENING * least)

    misread = abs(roughness.over_the_step(stencil, monotone.f)) ** geometry.dim
    mass = misread * geometry.lumped_mass()[geometry.interior]
    noise = scales.rounding(geometry, monotone.values) * (geometry.length / geometry.h) ** 2
    return (geometry.h / inradius) ** 0.5 * size + roughness.depth_of_mass(geometry, mass) + noise


def _oscillation(attempt: Attempt) -> float:
    geometry = attempt.context.geometry
    return scales.oscillation(geometry.comm, geometry.owned_points, attempt.values)
