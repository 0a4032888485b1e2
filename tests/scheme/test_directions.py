import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from firedrake_ma.scheme import directions


def distance_to_net(bases, net):
    """The paper's max_j |v_j − v_j^θ|, up to order and sign, to the closest member."""
    # With the short axes first, NumPy reduces whole slabs at a time.
    products = bases.transpose(1, 0, 2)[:, None] @ net.transpose(1, 2, 0)
    cosines = abs(products).max(axis=1).min(axis=0).max(axis=1)
    return np.sqrt(np.maximum(2 - 2 * cosines, 0))


@pytest.mark.parametrize("theta", [0.7, 0.5, 0.35, 0.25, 0.2, 0.15])
def test_3d_net_covers_to_theta(theta):
    net = directions.net(3, theta)
    samples = Rotation.random(8000, random_state=0)
    distances = distance_to_net(samples.as_matrix(), net)

    def closeness(turn):
        return -distance_to_net(Rotation.from_rotvec(turn).as_matrix()[None], net)[0]

    holes = samples[np.argsort(distances)[-8:]].as_rotvec()
    radius = max(-minimize(closeness, hole, method="Nelder-Mead").fun for hole in holes)
    assert 0.75 * theta < radius <= theta
    assert np.allclose(net @ net.transpose(0, 2, 1), np.eye(3), atol=1e-14)
    assert np.allclose(net[0], np.eye(3))


@pytest.mark.parametrize(("theta", "farthest_point"), [(0.5, 18), (0.35, 44), (0.25, 113)])
def test_3d_net_is_smaller_than_farthest_point_sampling_gives(theta, farthest_point):
    assert len(directions.net(3, theta)) < 0.8 * farthest_point


@pytest.mark.parametrize("theta", [1, 0.3, 0.177, np.pi / 16, 0.05])
def test_2d_net_is_the_smallest_even_one_that_covers(theta):
    net = directions.net(2, theta)
    assert distance_to_net(directions.planar(997), net).max() <= theta
    assert len(net) % 2 == 0
    assert len(net) == 2 or np.pi / (4 * (len(net) - 2)) > theta


def test_bases_that_share_a_direction_store_it_once():
    turned = Rotation.from_euler("z", 0.3).as_matrix()
    bases = np.array([np.eye(3), -turned])
    lines, table = directions.distinct(bases)
    assert len(lines) == 5
    assert np.allclose(abs((lines[table] * bases).sum(axis=2)), 1)
