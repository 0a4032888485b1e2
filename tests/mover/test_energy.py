"""The energy's derivatives and the stretch, against differences and NumPy."""

import firedrake as fd
import numpy as np
import pytest
from mover_table import squared_distance
from moving import corners

from firedrake_ma.mover.cells import Cells, Shapes
from firedrake_ma.mover.energy import Energy, Goal
from firedrake_ma.mover.formula import Formula
from firedrake_ma.mover.monitor import Monitor
from firedrake_ma.mover.sliding import Snapped
from firedrake_ma.mover.system import System

MESHES = {
    "triangles": lambda: fd.UnitSquareMesh(3, 3),
    "quadrilaterals": lambda: fd.UnitSquareMesh(3, 3, quadrilateral=True),
    "tetrahedra": lambda: fd.UnitCubeMesh(2, 2, 2),
}


def shaken(cells):
    return cells.first + np.random.default_rng(0).uniform(-0.08, 0.08, cells.first.shape)


@pytest.mark.parametrize("is_framed", [False, True])
@pytest.mark.parametrize("name", MESHES)
def test_gradient_is_the_energys_and_the_hessian_is_positive(name, is_framed):
    mesh = MESHES[name]()
    cells = Cells(mesh, mesh.coordinates)
    monitor = Monitor(Formula(1 + 5 * squared_distance(mesh, 0.2)), cells, cells.first)
    goal = Goal(monitor, cells.first_shapes, cells.first)
    if is_framed:
        frame = np.eye(cells.dim) + 0.5
        hats, volumes = cells.first_shapes
        anchor = Shapes(hats @ np.linalg.inv(frame), volumes * np.linalg.det(frame))
        goal = goal._replace(anchor=anchor, frame=frame)
    energy, system, x = Energy(cells, cells.first[:, 0] / 20), System(cells), shaken(cells)
    gradient, blocks = energy.linearised(energy.weigh(Snapped(x, None), goal), goal, system)

    way = np.random.default_rng(1).normal(size=x.shape)
    above, below = (energy.weigh(Snapped(x + t * way, None), goal).value for t in (1e-6, -1e-6))
    assert 2 * (gradient * way).sum() == pytest.approx((above - below) / 2e-6, rel=1e-6)
    hessian = np.zeros((len(x), len(x), cells.dim, cells.dim))
    hessian[np.arange(len(x)).repeat(np.diff(system.starts)), system.columns] = blocks
    hessian = hessian.transpose(0, 2, 1, 3).reshape(x.size, x.size)
    assert np.allclose(hessian, hessian.T) and np.linalg.eigvalsh(hessian).min() > 0


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_stretch_is_the_largest_ratio_of_singular_values(name):
    mesh = MESHES[name]()
    cells = Cells(mesh, mesh.coordinates)
    x = shaken(cells) * (7, 1, 2)[: cells.dim]
    before, after = (c[:, 1:] - c[:, :1] for c in (corners(mesh), cells.corners(x)))
    assert cells.stretch(x) == pytest.approx(np.linalg.cond(np.linalg.solve(before, after)).max())
    assert cells.stretch(3 * cells.first) == pytest.approx(1)
