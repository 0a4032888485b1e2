"""Moves a mesh's nodes, so that its cells are small where a monitor is large."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..core import internals, parallel, tape
from ..core.arrays import Floats
from ..errors import DataError, warn
from ..geometry import spaces
from ..newton.options import Options
from ..newton.stages import Timings
from ..results.table import report_html
from ..transport.continuation import Run
from ..transport.stages import Densities, TransportStages
from ..transport.target import Target
from ..transport.target_density import TargetDensity
from . import monitor as monitors
from .node_optimisation import NodeOptimisation, Weighed

# The residual to reach, as a share of the curvature, times the smallest cell's size over the mean.
TOLERANCE = 1e-5
# The weights of the monitor, against a constant, that are tried in turn.
STRENGTHS = (1.0, 0.8, 0.5, 0.25, 0.1, 0.03, 0.01)
# After so many failures of Newton's method, no weaker monitor is tried.
PATIENCE = 2
# A spread above which the cells cannot be said to follow the monitor.
UNRESOLVED = 1.0
CURE = "use a finer mesh, or a smoother monitor"


@dataclass
class MoveReport:
    """What a move did.

    Args:
        newton_steps: All steps, those for a monitor that then had to be weakened too.
        spread: The standard deviation over the mean, among the cells, of the monitor's integral
            divided by the cell's first volume. It is 0 if the mesh follows the monitor exactly.
        strength: 1, or the weight of the monitor in its blend with a constant. It is 0 if no
            strength gave a valid map, so that the cells were evened out without one.
        residual_history: The residual's norm before each step and after the last, at that strength.
        timings: Seconds, for each part of the move and in `total`.
    """

    newton_steps: int = 0
    spread: float = 0.0
    strength: float = 1.0
    residual_history: list[float] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    def _repr_html_(self) -> str:
        return report_html(self)


class MeshMover:
    """Moves the nodes by the optimal map that makes each cell's volume ∝ 1 / `monitor`.

    Nodes slide along the boundary and along tagged lines and surfaces. Corners stay, and no cell
    folds. `.monitor` may be replaced between moves. `.snes` is the SNES that solves for the map.

    Args:
        mesh: A mesh of a convex domain. Every move starts from it as it is now.
        monitor: Positive UFL or a Function on `mesh`, or a function of the mesh that returns one.
            It is a field in space, read as it stands at each move.
        delta: As in MongeAmpereSolver. The map comes from the narrow stencil, which ignores it.
        theta: Likewise.
        bases: Likewise.
        solver_parameters: PETSc's options for `.snes`, as in Firedrake's own solvers.
        options_prefix: As in MongeAmpereSolver.

    Example:
        >>> from firedrake import SpatialCoordinate, UnitSquareMesh
        >>> from firedrake_ma import MeshMover
        >>> mesh = UnitSquareMesh(8, 8)
        >>> x, y = SpatialCoordinate(mesh)
        >>> report = MeshMover(mesh, 1 + 2 * x).move()
        >>> print(f"{report.spread:.1f}", (mesh.coordinates.dat.data_ro[:, 0] > 0.55).sum())
        0.0 45
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        monitor: Any,
        *,
        delta: Any = None,
        theta: float | None = None,
        bases: Any = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
    ) -> None:
        if not isinstance(mesh, fd.MeshGeometry):
            raise DataError(f"mesh must be a mesh, not {type(mesh).__name__}")
        spaces.check_mesh(mesh)
        if not monitors.is_callback(monitor):
            monitors.as_expression(monitor, mesh)
        options = Options(solver_parameters, options_prefix)
        if options.estimate or str(options.chosen.get("ma_order", 2)) != "2":
            raise DataError("a mesh moves at ma_order 2 only, and has no ma_estimate")

        self._mesh = mesh
        self.monitor = monitor
        internals.announce_coordinates(mesh)
        # The stencils belong to this copy, which shares the mesh's numbering and never moves.
        with tape.paused():
            first = fd.Mesh(mesh.coordinates.copy(deepcopy=True))
        V = fd.FunctionSpace(first, "CG", 1)
        self._stages = TransportStages(V, options, delta, theta, bases, main=2)
        geometry = self._stages.geometry
        self._domain = Target(geometry, geometry.length)
        self._reader = monitors.Reader(mesh, self._domain)
        self._optimisation = NodeOptimisation(self._domain)
        self._identity = self._stages.affine_start(self._domain)
        self._tolerance = TOLERANCE * parallel.least(geometry.comm, geometry.local_h) / geometry.h
        # The last solution at each strength.
        self._starts: dict[float, Floats] = {}
        self.snes: PETSc.SNES = self._stages.newtons[2].snes

    @PETSc.Log.EventDecorator("MAMove")
    def move(self) -> MoveReport:
        """Change `mesh.coordinates`, and return a report. On any failure they stay as they were.

        Functions on the mesh keep their nodal values, so they move along with it.
        """
        mesh = self._mesh
        given = self.monitor(mesh) if monitors.is_callback(self.monitor) else self.monitor
        with tape.undifferentiated("MeshMover.move", [given, mesh], mesh.comm) as outputs:
            report = self._move(monitors.as_expression(given, mesh))
            outputs.append(mesh.coordinates)
        return report

    def _move(self, expression: Any) -> MoveReport:
        report = MoveReport()
        with self._stages.workspace.solving() as (geometry, timings), monitors.named_in_errors():
            with timings.of("monitor"):
                monitor = self._reader.read(expression)
            points = geometry.owned_points
            if monitor:
                placed = self._placed(monitor, report, timings)
                points = placed.points
                report.spread = placed.spread
        self._mesh.coordinates.dat.data[:] = points
        internals.announce_coordinates(self._mesh)
        report.timings = dict(timings)
        return report

    def _placed(self, monitor: TargetDensity, report: MoveReport, timings: Timings) -> Weighed:
        """The mesh for the greatest strength that gives a valid one. Counts steps in `report`."""
        obstacles = []
        failures = 0
        for strength in STRENGTHS:
            weakened = monitors.Weakened(monitor, strength) if strength < 1 else monitor
            run = self._solve(weakened, strength, timings)
            report.newton_steps += run.steps
            if run.failure:
                obstacles.append(f"Newton's method did not converge ({run.failure})")
                failures += 1
                if failures == PATIENCE:
                    break
                continue
            with timings.of("placement"):
                mapped = self._stages.mapped(self._domain, run.values)
                placed = self._optimisation.place(mapped, weakened)
            if placed.folded:
                obstacles.append(f"{placed.folded} of the cells would fold")
                continue

            report.strength = strength
            report.residual_history = run.history
            if obstacles:
                warn(f"{obstacles[0]}, so the monitor was weakened to {strength:.0%}; {CURE}")
                return self._optimisation.weigh(placed.points, monitor)
            self._warn_if_unresolved(run, placed)
            return placed

        report.strength = 0
        with timings.of("placement"):
            return self._without_map(monitor, obstacles[0])

    def _solve(self, monitor: TargetDensity, strength: float, timings: Timings) -> Run:
        densities = Densities(np.ones(len(self._identity)), self._domain, monitor)
        start = self._starts.pop(strength, self._identity)
        run = self._stages.second(densities, start, timings, self._tolerance)
        if not run.failure:
            self._starts[strength] = run.values
        return run

    def _warn_if_unresolved(self, run: Run, placed: Weighed) -> None:
        geometry = self._stages.geometry
        if run.blur * geometry.length > geometry.h:
            warn(f"Newton's method converged only with the monitor blurred; {CURE}")
        elif placed.spread > UNRESOLVED:
            warn(f"the cells follow the monitor poorly (spread {placed.spread:.2g}); {CURE}")

    def _without_map(self, monitor: TargetDensity, obstacle: str) -> Weighed:
        """Order 2 can be unstable beside an acute ridge, however weak the monitor is.

        A user who limits the iterations gets an error instead.
        """
        if any(key.endswith("_max_it") for key in self._stages.workspace.options.chosen):
            raise fd.ConvergenceError(f"the mesh was not moved: {obstacle}")
        first = self._stages.geometry.owned_points
        placed = self._optimisation.evened(first, monitor)
        if placed.folded:
            # No cell starts too thin for this blend, so none ends so.
            placed = self._optimisation.evened(first, monitors.Weakened(monitor, STRENGTHS[1]))
            placed = self._optimisation.weigh(placed.points, monitor)
        warn(
            f"{obstacle}, and weakening the monitor did not help, so the cells were evened out "
            f"without the optimal map, to a spread of {placed.spread:.2g}"
        )
        return placed
