"""The solver of the Dirichlet problem."""

from ..results.report import Report
from .dirichlet import MongeAmpereSolver

__all__ = ["MongeAmpereSolver", "Report"]
