"""`firedrake-ma move`."""

import dataclasses
from pathlib import Path

import firedrake as fd

from ... import output, plotting
from ...domains.writing import write_msh
from ...errors import DataError, warn
from ...mover import MeshMover
from .. import summary
from ..run import Run

LINES = (
    "{nodes:,} nodes in {dimension}D, {newton_steps} Newton steps, {timings[total]:.2f} s",
    "spread of the monitor over the cells: {spread:.3g}",
)


def execute(run: Run) -> None:
    given = run.arguments
    title = run.title("{domain}, moved to the monitor {monitor}")
    with run.steps() as begin:
        begin(f"meshing {given.domain}")
        V, size = run.space(given.domain, given.size)
        mesh = V.mesh()
        first = mesh.coordinates.copy(deepcopy=True)

        begin(f"moving {V.dim():,} nodes")
        monitor = run.formulas["monitor"](fd.SpatialCoordinate(mesh))
        report = MeshMover(
            mesh, monitor, solver_parameters=run.options, options_prefix="", fixed=given.fixed
        ).move()

        # A data file's values have moved with the nodes, so it is read again.
        fields = {"monitor": run.nodal("monitor", V)}
        fields["displacement"] = fd.Function(first.function_space()).assign(
            mesh.coordinates - first
        )
        record = summary.inputs(run, given.domain, size)
        record |= {"dimension": mesh.geometric_dimension, "nodes": int(V.dim())}
        record |= dataclasses.asdict(report)

        def save_mesh(folder: Path) -> None:
            write_msh(mesh, folder / output.MESH)

        run.save(fields, record, title, begin, save_mesh)

    run.say(*(line.format(**record) for line in LINES))
    run.say_written()
    if given.show:
        try:
            plotting.mesh(mesh, title=title)
        except DataError as error:
            warn(str(error))
