"""Transport between a cloud of points and a density."""

import firedrake as fd
import numpy as np
import ot
import pytest
from common import norm2, square
from firedrake.petsc import PETSc

from firedrake_ma import DataError, transport_points
from firedrake_ma.transport.semidiscrete.newton import GAMG


def test_cells_have_their_masses_and_the_distance_is_pots():
    rng = np.random.default_rng(0)
    cloud, masses = rng.normal(size=(100, 2)), rng.random(100)
    plan = transport_points(cloud, 3 * masses, square(1), fd.SpatialCoordinate(square(1))[0])
    masses /= masses.sum()
    assert abs(plan.masses - masses).sum() < 1e-7 and abs(masses @ plan.potential) < 1e-12

    def grid(side):
        y = (np.indices([side, side]).reshape(2, -1).T + 0.5) / side
        return y, y[:, 0] / y[:, 0].sum()

    y, weights = grid(300)
    owners = (y @ cloud.T - plan.potential).argmax(axis=1)
    assert abs(np.bincount(owners, weights, 100) - masses).sum() < 0.01
    assert (
        abs(np.bincount(owners, weights * y[:, 1], 100) - masses * plan.centroids[:, 1]).sum()
        < 0.01
    )
    y, weights = grid(50)
    assert plan.distance**2 == pytest.approx(ot.emd2(masses, weights, ot.dist(cloud, y)), rel=1e-3)


def test_points_on_a_line_cut_slabs(dim):
    target = square(1) if dim == 2 else fd.UnitCubeMesh(1, 1, 1)
    cloud = np.full((100, dim), 0.5)
    cloud[:, 0] = (np.arange(100) + 0.5) / 100
    plan = transport_points(cloud, 1, target)
    assert plan.centroids == pytest.approx(cloud, abs=1e-6)
    assert plan.distance**2 == pytest.approx((dim - 1 + 1e-4) / 12)


def test_repeated_points_share_a_cell_and_massless_ones_get_none():
    cloud = [(0, 0), (1, 0), (0, 0), (1 + 1e-13, 0), (-3, 1)]
    plan = transport_points(cloud, [1, 2, 1, 4, 0], square(1))
    assert plan.masses == pytest.approx([1 / 8, 1 / 4, 1 / 8, 1 / 2, 0])
    assert plan.centroids[:, 0] == pytest.approx([1 / 8, 5 / 8, 1 / 8, 5 / 8, 1 / 8])


def test_masses_of_nine_decades_take_few_steps():
    cloud = np.indices([40, 40]).reshape(2, -1).T / 39 - 0.5
    masses = 1e-9 ** (2 * norm2(cloud))
    plan = transport_points(cloud, masses, square(1), solver_parameters={"snes_max_it": 15})
    assert abs(plan.masses - masses / masses.sum()).sum() < 1e-7


@pytest.mark.parametrize(
    "cloud, masses, words",
    [
        ([(0, 0), (1, np.nan)], 1, "points must be finite"),
        ([(0, 0, 0)], 1, "shape"),
        ([], 1, "shape"),
        ([(0, 0), (1, 0)], [1, -1], r"masses\[1\] is negative"),
        ([(0, 0), (1, 0)], [np.inf, 1], r"masses\[0\] is not finite"),
        ([(0, 0), (1, 0)], [1, 1, 1], "one for each of 2 points"),
        ([(0, 0), (1, 0)], 0, "no mass"),
    ],
)
def test_bad_clouds_are_refused_by_name(cloud, masses, words):
    with pytest.raises(DataError, match=words):
        transport_points(cloud, masses, square(1))


def test_petsc_knows_which_options_the_cells_have_used():
    database = PETSc.Options("cloud_")
    database["snes_max_it"] = database["snes_max_its"] = 30
    try:
        transport_points([[0, 0], [1, 1]], [1, 2], fd.UnitSquareMesh(2, 2), options_prefix="cloud_")
        assert PETSc.Options().used("cloud_snes_max_it")
        assert not PETSc.Options().used("cloud_snes_max_its")
    finally:
        del database["snes_max_it"], database["snes_max_its"]


@pytest.mark.parametrize("masses", [[1, 2], [1, 3], [5, 3], [3, 7]])
def test_two_points_need_no_hypre(masses):
    plan = transport_points([(0.2, 0.5), (0.7, 0.5)], masses, square(2), solver_parameters=GAMG)
    assert plan.centroids[0, 0] == pytest.approx(masses[0] / sum(masses) / 2)
