"""Optimal transport."""

from .solver import TransportProblem, TransportReport, TransportSolver

__all__ = ["TransportProblem", "TransportReport", "TransportSolver"]
