"""Coordinates in which a source and a target have the same mean, shape and size."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats

# A flat cloud of points counts as this thin, in variance. Less would squash the target to rounding.
FLATTEST = 1e-10


def power(matrix: Floats, exponent: float) -> Floats:
    """Of a symmetric positive matrix."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * eigenvalues**exponent) @ vectors.T


def gaussian_map(source: Floats, target: Floats) -> Floats:
    """The symmetric matrix of the optimal map between Gaussians with these covariances."""
    root = power(source, 0.5)
    inverse_root = power(source, -0.5)
    # The square root of a product would square its condition number.
    vectors, singular_values, _ = np.linalg.svd(root @ power(target, 0.5))
    return inverse_root @ (vectors * singular_values) @ vectors.T @ inverse_root


class Frames(NamedTuple):
    """X = (x − `source`) `to_source` and Y = (y − `target`) `to_target`.

    X·Y is a multiple of x·y, less affine terms, so the cells are the same in either coordinates.
    """

    source: Floats
    target: Floats
    to_source: Floats
    to_target: Floats
    unit: float  # of the potential

    @classmethod
    def matching(cls, source: tuple[Floats, Floats], target: tuple[Floats, Floats]) -> "Frames":
        """For these means and covariances. The optimal map is then near the identity."""
        spread = np.trace(source[1]) or 1
        covariance = source[1] + FLATTEST * spread * np.eye(len(source[0]))
        matrix = gaussian_map(covariance, target[1])
        unit = float(np.trace(matrix @ covariance))
        to_source, to_target = (power(matrix, half) / unit**0.5 for half in (0.5, -0.5))
        return cls(source[0], target[0], to_source, to_target, unit)

    def of_source(self, x: Floats) -> Floats:
        return transformed(x - self.source, self.to_source)

    def of_target(self, y: Floats) -> Floats:
        return transformed(y - self.target, self.to_target)

    def target_offsets(self, Y: Floats) -> Floats:
        """y − `target`."""
        return Y @ (self.unit * self.to_source)

    def potential(self, x: Floats, U: Floats) -> Floats:
        return self.unit * U + (x - self.source) @ self.target

    def of_potential(self, x: Floats, u: Floats) -> Floats:
        return (u - (x - self.source) @ self.target) / self.unit


def transformed(points: Floats, matrix: Floats) -> Floats:
    """`points` (..., dim) times the matrix. NumPy would multiply a stack one by one."""
    return (points.reshape(-1, len(matrix)) @ matrix).reshape(points.shape)
