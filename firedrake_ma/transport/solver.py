"""Optimal transport from a density on one mesh to a density on a convex domain."""

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..core import parallel, tape
from ..core.arrays import Floats
from ..errors import DataError, MeshError
from ..geometry import nodal, spaces
from ..geometry.triangulation import Triangulation
from ..newton import guess, source
from ..newton.options import Options
from ..newton.stages import Attempt
from ..operator import operator_on
from ..results.report import Report
from ..taping import block
from . import plan, source_density, target_density
from .derivative import OfTransport
from .stages import Densities, TransportStages
from .target import Target


class TransportProblem:
    """Find the convex u whose gradient carries `source` onto `target_density`.

    That is ν(∇u) det D²u = c μ, with ∇u onto the target. Neither density need be normalised,
    and both are read afresh at each solve.

    Args:
        u: The scalar P1 Function that receives the potential. Its mesh is convex.
        source: The density μ ≥ 0 on that mesh: a number, a Constant, a Function or UFL.
            It may vanish on parts of the mesh.
        target: A mesh of a convex domain, of the same dimension.
        target_density: The density ν > 0: a number, or UFL or a Function on `target`.

    Example:
        >>> from firedrake import Function, FunctionSpace, UnitDiskMesh, UnitSquareMesh
        >>> from firedrake_ma import TransportProblem
        >>> u = Function(FunctionSpace(UnitDiskMesh(2), "CG", 1))
        >>> problem = TransportProblem(u, source=1, target=UnitSquareMesh(1, 1))
        >>> problem.target_density
        1
    """

    def __init__(
        self, u: fd.Function, source: Any, target: fd.MeshGeometry, target_density: Any = 1
    ) -> None:
        spaces.check_function(u, "u")
        _check_target(target, u.function_space().mesh())
        self._u = u
        self._target = target
        self.source = source
        self.target_density = target_density
        _check_densities(self)

    @property
    def u(self) -> fd.Function:
        return self._u

    @property
    def target(self) -> fd.MeshGeometry:
        return self._target


@dataclass
class TransportReport(Report):
    """What a transport solve did: the fields of any solve's report, and two more.

    `error_estimate` is None, since the monotone stage solves for a uniform target where it is
    only a start.

    Args:
        distance: The Wasserstein distance W₂ between the two densities, each scaled to mass 1.
        balance: The factor t by which the discrete masses were made to agree. It tends to 1.

    Example:
        >>> from firedrake import Function, FunctionSpace, UnitSquareMesh
        >>> from firedrake_ma import TransportProblem, TransportSolver
        >>> u = Function(FunctionSpace(UnitSquareMesh(4, 4), "CG", 1))
        >>> report = TransportSolver(TransportProblem(u, 1, UnitSquareMesh(1, 1))).solve()
        >>> print(report.order, f"{report.distance:.6f} {report.balance:.6f}")
        2 0.000000 1.000000
    """

    distance: float = math.nan
    balance: float = math.nan


class TransportSolver:
    """Solves a TransportProblem, and keeps its stencils for the next solve.

    `.map` is ∇u as a vector P1 Function, which each solve overwrites. `.snes` is the monotone
    stage's SNES, and `.operator` its TwoScaleOperator.

    Args:
        problem: The TransportProblem.
        delta: As in MongeAmpereSolver.
        theta: As in MongeAmpereSolver.
        bases: As in MongeAmpereSolver.
        solver_parameters: As in MongeAmpereSolver, but `ma_order` is 2 unless it is set to 1.
        options_prefix: As in MongeAmpereSolver.

    Example:
        >>> from firedrake import Function, FunctionSpace, RectangleMesh, UnitSquareMesh
        >>> from firedrake_ma import TransportProblem, TransportSolver
        >>> u = Function(FunctionSpace(UnitSquareMesh(8, 8), "CG", 1))
        >>> solver = TransportSolver(TransportProblem(u, 1, RectangleMesh(1, 1, 2, 1)))
        >>> print(f"{solver.solve().distance ** 2:.6f}")
        0.333333
        >>> solver.map.dat.data_ro.max(axis=0).round(6)
        array([2., 1.])
    """

    def __init__(
        self,
        problem: TransportProblem,
        *,
        delta: Any = None,
        theta: float | None = None,
        bases: Any = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
    ) -> None:
        if not isinstance(problem, TransportProblem):
            raise DataError(f"problem must be a TransportProblem, not {type(problem).__name__}")
        options = Options(solver_parameters, options_prefix)
        self._order = _order(options)
        self._problem = problem
        V = problem.u.function_space()
        self._stages = TransportStages(
            V, options, delta, theta, bases, only_a_start=self._order == 2
        )
        self._target = _target(problem.target, self._stages.geometry)
        # The attempt that was returned, whose context has the Jacobian at the solution.
        self._accepted: Attempt | None = None
        self._densities: Densities | None = None
        self.map = fd.Function(fd.VectorFunctionSpace(V.mesh(), "CG", 1), name="map")
        self.operator = operator_on(self._stages.stencils)
        self.snes: PETSc.SNES = self._stages.newtons[1].snes

    @PETSc.Log.EventDecorator("MASolve")
    def solve(self, initial_guess: fd.Function | None = None) -> TransportReport:
        """Write u, with mean 0, and `map`. On any failure both stay as they were.

        Args:
            initial_guess: A potential, on this mesh or another, such as the last solution.
                The stage of the wanted order starts from it, without those before.
        """
        problem = self._problem
        mu = _check_densities(problem)
        fixed = self._stages.workspace.fixed_inputs(self._stages.stencils)
        fixed |= {"the target": problem.target, "the target density": problem.target_density}
        work = partial(self._solve, tape.as_it_stands(initial_guess))
        evaluation = block.run("TransportSolver.solve", work, [mu], [problem.u, self.map], fixed)
        report = evaluation.extra
        report.distance = evaluation.values[-1]
        return report

    def _solve(self, initial_guess: fd.Function | None, mu: Any) -> block.Evaluation:
        stages = self._stages
        with stages.workspace.solving() as (geometry, timings):
            with timings.of("guess"):
                densities = self._read(geometry, mu)
                given = guess.transfer(initial_guess, geometry)
                if given is not None:
                    given = stages.balance.reset(_framed(geometry, densities.target, given))
            result = plan.solve(stages, densities, self._order, given, timings)
            values = result.accepted.values
            with timings.of("map"):
                u = _potential(geometry, densities.target, values)
                mapped = stages.mapped(densities.target, values)
                report = _report(result)
                report.balance = stages.balance.factor(values)
                distance = _distance(geometry, densities.mu, mapped)
        self._accepted = result.accepted.last
        self._densities = densities
        report.timings = dict(timings)
        options = stages.workspace.options
        derivative = partial(
            OfTransport, self._accepted, stages.gradient, densities, mu, distance, options
        )
        return block.Evaluation([u, mapped, distance], derivative, report)

    def fields(self) -> dict[str, fd.Function]:
        """By their names: `u`, `map`, `source`, and `target_density` at each node's image.

        The densities are new P1 Functions on u's mesh, as last solved for, and scaled to mass 1.
        """
        mu, target, _ = self._solved()
        geometry = self._stages.geometry
        densities = {
            "source": mu / target.length**geometry.dim,
            "target_density": self._nu_at(self.map.dat.data_ro),
        }
        with self._undifferentiated("fields") as outputs:
            functions = {
                name: geometry.function(values, name) for name, values in densities.items()
            }
            outputs += functions.values()
        return {"u": self._problem.u, "map": self.map, **functions}

    def density_on_target(self) -> fd.Function:
        """ν as last solved for, scaled to mass 1, as a new P1 Function on the target's mesh."""
        geometry = self._solved().target.geometry
        with self._undifferentiated("density_on_target") as outputs:
            outputs.append(geometry.function(self._nu_at(geometry.owned_points), "target_density"))
        return outputs[0]

    def _undifferentiated(self, method: str) -> AbstractContextManager[list[Any]]:
        """The map depends on all that the solve read."""
        comm = self._stages.geometry.comm
        return tape.undifferentiated(f"TransportSolver.{method}", [self.map], comm)

    def _solved(self) -> Densities:
        if self._densities is None:
            raise DataError("there is no map yet; call solve() first")
        return self._densities

    def _nu_at(self, points: Floats) -> Floats:
        _, target, nu = self._solved()
        values = np.ones(len(points))
        if nu:
            values, _ = nu.at(target.hull.radial_projection(target.frame.framed(points)).points)
        return values / target.geometry.length**target.geometry.dim

    def _read(self, geometry: Triangulation, source: Any) -> Densities:
        problem = self._problem
        if self._target.geometry.has_moved() or self._target.length != geometry.length:
            self._target = _target(problem.target, geometry)
        mu = source_density.read(geometry, source)
        nu = target_density.read(self._target, problem.target_density, geometry.interior_count)
        return Densities(mu, self._target, nu)


def _report(result: plan.Result) -> TransportReport:
    history: list[float] = []
    for run in result.monotone:
        history = history[:-1] + run.history
    return TransportReport(
        newton_steps=sum(run.steps for run in result.monotone),
        residual_history=history,
        order=result.accepted.last.stage.order,
        order2_steps=sum(run.steps for run in result.second),
    )


def _order(options: Options) -> int:
    if options.estimate and not options.automatic:
        raise DataError("transport has no ma_estimate; compare the maps on two meshes instead")
    order = str(options.chosen.get("ma_order", 2))
    if order not in ("1", "2"):
        raise DataError(f"transport has ma_order 1 and 2 only, not {order}")
    return int(order)


def _check_target(target: Any, mesh: fd.MeshGeometry) -> None:
    if not isinstance(target, fd.MeshGeometry):
        raise DataError(
            f"target must be a mesh, not {type(target).__name__}; a density on it goes in "
            "target_density"
        )
    if target.geometric_dimension != mesh.geometric_dimension:
        raise MeshError(
            f"the target is {target.geometric_dimension}D and the source "
            f"{mesh.geometric_dimension}D; give two meshes of one dimension"
        )
    if target.comm.size > 1 and MPI.Comm.Compare(target.comm, mesh.comm) > MPI.CONGRUENT:
        raise DataError("the target lives on another MPI communicator than u")
    with _about_the_target():
        spaces.check_mesh(target)


def _check_densities(problem: TransportProblem) -> Any:
    """Returns the source as UFL."""
    mu = nodal.as_expression(problem.source, "source", problem.u.function_space().mesh())
    nu = target_density.as_expression(problem.target_density, problem.target)
    for name, density in (("source", mu), ("target_density", nu)):
        if source.derivative_order(density, problem.u) >= 0:
            raise DataError(f"{name} contains u; to use its values, pass u.copy(deepcopy=True)")
    return mu


@contextmanager
def _about_the_target(cure: str = "") -> Iterator[None]:
    try:
        yield
    except MeshError as error:
        raise MeshError(f"the target cannot be used: {error}{cure}") from None


def _target(mesh: fd.MeshGeometry, origin: Triangulation) -> Target:
    with _about_the_target():
        same = mesh is origin.mesh
        geometry = origin if same else Triangulation(fd.FunctionSpace(mesh, "CG", 1))
    swap = (
        ". The source's support may have any shape, so swap the two: take a convex mesh around "
        "this shape, with a source that is 0 outside it"
    )
    with _about_the_target(swap):
        geometry.check_convex()
    return Target(geometry, origin.length)


def _drift(geometry: Triangulation, target: Target) -> Floats:
    """The affine potential that takes every node to the target's centre."""
    return (geometry.owned_points - geometry.boundary.points.mean(axis=0)) @ target.frame.centre


def _framed(geometry: Triangulation, target: Target, u: Floats) -> Floats:
    nodal.require_finite(geometry, u, geometry.owned_points, "initial_guess")
    return (u - _drift(geometry, target)) / target.frame.scale


def _potential(geometry: Triangulation, target: Target, values: Floats) -> Floats:
    """u with mean 0, from the potential in the target's frame."""
    u = target.frame.scale * values + _drift(geometry, target)
    integral = parallel.total(geometry.comm, geometry.lumped_mass() * u)
    return u - integral / geometry.length**geometry.dim


def _distance(geometry: Triangulation, mu: Floats, mapped: Floats) -> float:
    """W₂, by the exact integral of the P1 density times the P1 displacement's square."""
    displacement = fd.Function(fd.VectorFunctionSpace(geometry.mesh, "CG", 1))
    displacement.dat.data[:] = mapped - geometry.owned_points
    cost = fd.assemble(geometry.function(mu) * fd.dot(displacement, displacement) * fd.dx)
    return math.sqrt(cost / geometry.length**geometry.dim)
