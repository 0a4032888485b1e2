"""The rounds of an adaptive solve, as a table."""

from typing import NamedTuple

from .table import Printed


class Round(NamedTuple):
    """One mesh of an adaptive solve, as a named tuple.

    Attributes:
        nodes: The number of the mesh's nodes.
        order: The order of the solution on it.
        accuracy: The cautious estimate of the largest nodal error, infinite if there is none.
        error: The true largest nodal error, or None if no exact solution was given.
        least_h: The least size of the cells around a node.
        largest_h: The largest size of the cells around a node.
        seconds: The round's time, with meshing.
        scheme: The `ma_scheme` that gave the solution: "two_scale" or "laguerre".

    Example:
        >>> import firedrake as fd
        >>> from firedrake_ma import MongeAmpereProblem, adapt, domains
        >>> def bowl(h):
        ...     u = fd.Function(fd.FunctionSpace(domains.disk(h=h), "CG", 1))
        ...     return MongeAmpereProblem(u, f=1, g=0)
        >>> u, rounds = adapt(bowl, 1e-3, size=0.15, quiet=True)
        >>> rounds[-1].nodes == u.function_space().dim(), rounds[-1].error is None
        (True, True)
    """

    nodes: int
    order: int
    accuracy: float
    error: float | None
    least_h: float
    largest_h: float
    seconds: float
    scheme: str = "two_scale"


class Rounds(Printed[Round]):
    """From the first mesh to that of the result. It prints as a table, and is one in a notebook."""

    columns = {
        "nodes": ("nodes", "d"),
        "order": ("order", "d"),
        "accuracy": ("estimate", ".2e"),
        "error": ("error", ".2e"),
        "least_h": ("least h", ".2g"),
        "largest_h": ("largest h", ".2g"),
        "seconds": ("seconds", ".2f"),
        "scheme": ("scheme", "s"),
    }
