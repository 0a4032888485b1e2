"""The two-scale method of Nochetto, Ntogkas and Zhang for det D²u = f, on Firedrake."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataError, MeshError, MongeAmpereWarning

if TYPE_CHECKING:
    from . import domains, monitors, optics
    from .adaptivity import adapt
    from .barriers import boundary_barrier, interior_barrier
    from .envelope import convex_envelope
    from .extension import evaluate
    from .fields import load_field
    from .masses import point_mass
    from .mover import MeshMover
    from .operator import TwoScaleOperator
    from .output import load_solution
    from .problem import MongeAmpereProblem
    from .recovery import reconstruct, recover_gradient, recover_hessian
    from .solver import MongeAmpereSolver
    from .studies import study
    from .transport import TransportProblem, TransportSolver, transport_points

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "MeshError",
    "MeshMover",
    "MongeAmpereProblem",
    "MongeAmpereSolver",
    "MongeAmpereWarning",
    "TransportProblem",
    "TransportSolver",
    "TwoScaleOperator",
    "adapt",
    "boundary_barrier",
    "convex_envelope",
    "domains",
    "evaluate",
    "interior_barrier",
    "load_field",
    "load_solution",
    "monitors",
    "optics",
    "point_mass",
    "reconstruct",
    "recover_gradient",
    "recover_hessian",
    "study",
    "transport_points",
]

# Names load on first use, because importing Firedrake takes seconds and reads sys.argv.
_HOMES = {
    "MeshMover": "mover",
    "MongeAmpereProblem": "problem",
    "MongeAmpereSolver": "solver",
    "TransportProblem": "transport",
    "TransportSolver": "transport",
    "TwoScaleOperator": "operator",
    "adapt": "adaptivity",
    "boundary_barrier": "barriers",
    "convex_envelope": "envelope",
    "evaluate": "extension",
    "interior_barrier": "barriers",
    "load_field": "fields",
    "load_solution": "output",
    "point_mass": "masses",
    "reconstruct": "recovery",
    "recover_gradient": "recovery",
    "recover_hessian": "recovery",
    "study": "studies",
    "transport_points": "transport",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in ("domains", "monitors", "optics", "plotting"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
