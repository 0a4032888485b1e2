"""The report of a solve."""

from dataclasses import dataclass, field

from .table import report_html

NO_INTERIOR = "the mesh has no interior node, so u = g; use a finer mesh"


@dataclass
class Report:
    """What a solve did. In a notebook it shows as a table.

    Attributes:
        newton_steps: The Newton steps of the monotone stage, which gives the solution of order 1.
        residual_history: The norm of that stage's residual, before each step and after the last.
        timings: A dict of seconds, for the parts that ran: `stencil`, `guess`, `newton`, `order2`,
            `order4`, `order6`, `check` and `estimate`, and in `total`.
        order: The order of the u that is returned.
        order2_steps: The Newton steps at order 2.
        error_estimate: The largest distance between orders 1 and 2, which estimates the error
            of order 1. It is None if u has order 1.
        accuracy: The estimated largest nodal error of the u that is returned. It is None without
            the option `ma_estimate` or `ma_order auto`.
        scheme: The `ma_scheme` that gave u: "two_scale" or "laguerre".

    Example:
        >>> from firedrake import Function, FunctionSpace, UnitDiskMesh
        >>> from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver
        >>> u = Function(FunctionSpace(UnitDiskMesh(3), "CG", 1))
        >>> report = MongeAmpereSolver(MongeAmpereProblem(u, 1, 0)).solve()
        >>> report.order, report.residual_history[-1] < 1e-8
        (1, True)
    """

    newton_steps: int = 0
    residual_history: list[float] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    order: int = 1
    order2_steps: int = 0
    error_estimate: float | None = None
    accuracy: float | None = None
    # By keyword, so that a subclass's fields keep their places.
    scheme: str = field(default="two_scale", kw_only=True)

    def _repr_html_(self) -> str:
        return report_html(self)
