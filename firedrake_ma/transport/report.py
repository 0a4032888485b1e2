"""The report of a transport solve."""

import math
from dataclasses import dataclass

from ..results.report import Report


@dataclass
class TransportReport(Report):
    """What a transport solve did: the fields of any solve's report, and three more.

    `error_estimate` and `accuracy` are None. With the Laguerre cells, `order` is 1, and
    `newton_steps` and `residual_history` are those of the finest level.

    Attributes:
        distance: The Wasserstein distance W₂ between the two densities, each scaled to mass 1.
        balance: The factor t by which the two-scale stages made the discrete masses agree. It is
            near 1 where the mesh resolves the problem, and is 1 with the cells.
        misplaced: The share of the mass that the map delivers to the wrong place, measured in
            boxes about four cells wide.

    Example:
        >>> from firedrake import Function, FunctionSpace, UnitSquareMesh
        >>> from firedrake_ma import TransportProblem, TransportSolver
        >>> u = Function(FunctionSpace(UnitSquareMesh(4, 4), "CG", 1))
        >>> report = TransportSolver(TransportProblem(u, 1, UnitSquareMesh(1, 1))).solve()
        >>> print(report.order, f"{report.distance:.6f} {report.misplaced:.6f}")
        2 0.000000 0.000000
    """

    distance: float = math.nan
    balance: float = math.nan
    misplaced: float = math.nan
