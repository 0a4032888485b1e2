"""Optimal transport."""

from .points import PointTransport, transport_points
from .problem import TransportProblem
from .report import TransportReport
from .solver import TransportSolver

__all__ = [
    "PointTransport",
    "TransportProblem",
    "TransportReport",
    "TransportSolver",
    "transport_points",
]
