"""Transport against known maps, and its Jacobians against finite differences."""

import firedrake as fd
import numpy as np
import pytest
from common import jacobian_defect, round_mesh, space, transport, values
from transport_cases import CASES

from firedrake_ma.geometry.triangulation import Triangulation
from firedrake_ma.newton.options import Options
from firedrake_ma.newton.stages import Timings
from firedrake_ma.transport import two_scale
from firedrake_ma.transport.density import Density
from firedrake_ma.transport.stages import TransportStages
from firedrake_ma.transport.target import Target

# The largest and the root-mean-square error of a NumPy trial of the same scheme, by level.
TRIAL = {
    "wavy": [(9.5e-4, 5.1e-4), (6.0e-4, 2.0e-4), (2.0e-4, 5.9e-5)],
    "wavy_gmsh": [(2.4e-3, 1.0e-3), (5.9e-4, 2.6e-4), (1.5e-4, 6.7e-5)],
    "ellipses": [(6.6e-4, 2.6e-4), (1.7e-4, 7.5e-5), (4.2e-5, 1.6e-5)],
    "bell": [(8.6e-3, 6.1e-3), (1.9e-3, 1.4e-3), (4.6e-4, 3.2e-4)],
    "gaussians": [(4.3e-3, 1.7e-3), (1.4e-3, 4.5e-4), (3.9e-4, 1.2e-4)],
    "half_disks": [(5.8e-2, 2.6e-2), (4.9e-2, 1.7e-2), (1.6e-2, 5.1e-3)],
    "ball": [(4.3e-3, 1.9e-3), (1.4e-3, 6.0e-4)],
}
LEVELS = [
    pytest.param(name, level, marks=[] if level == 1 else [pytest.mark.slow])
    for name, errors in TRIAL.items()
    for level in range(len(errors))
]


@pytest.mark.parametrize("name, level", LEVELS)
def test_map_is_as_accurate_as_the_trial_within_twelve_steps_a_stage(name, level):
    case = CASES[name](level)
    _, solver, report = transport(case.mesh, case.source, case.target, case.target_density)
    # The half disks leave part of their mesh empty, and the others are smooth.
    assert (report.scheme, report.order) == (
        ("laguerre", 1) if name == "half_disks" else ("two_scale", 2)
    )
    assert max(report.newton_steps, report.order2_steps) <= 12
    assert (np.divide(case.errors(values(solver.map)), TRIAL[name][level]) < 1.5).all()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", ["uniform", "formula", "function", "jump"])
def test_jacobian_matches_finite_differences(dim, order, kind):
    mesh = round_mesh(dim)
    target = fd.UnitSquareMesh(5, 5) if dim == 2 else fd.UnitCubeMesh(3, 3, 3)
    y = fd.SpatialCoordinate(target)
    density = {
        "uniform": 1,
        "formula": fd.exp(y[0] * y[1]),
        "function": fd.Function(space(target)).interpolate(fd.exp(y[0] * y[1])),
        "jump": fd.conditional(y[0] < y[1], 1, 1.5),
    }[kind]
    source = 2 + fd.SpatialCoordinate(mesh)[0]
    options = Options({"ma_order": order}, None)
    stages = TransportStages(space(mesh), options)
    goal = Target(Triangulation(space(target)), stages.geometry.length)
    mu = Density(stages.geometry, source, "source", cells=1)
    accepted = two_scale.solve(stages, goal, mu, density, order, None, Timings()).run.last
    # Stretched, so that some nodes lie outside the target, and none on a kink.
    state = 1.3 * accepted.values + 1e-4 * np.random.default_rng(1).normal(
        size=len(accepted.values)
    )
    assert jacobian_defect(accepted.stage.newton, state) < 1e-5
