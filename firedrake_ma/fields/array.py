"""A `.npy` grid: entry [i, j, k] is the value at the i-th x, the j-th y and the k-th z."""

from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..errors import DataError
from . import coverage, grids, samples
from .choice import Choice, choose, how
from .grids import Place
from .nodes import Nodes, Sampled

# By the direction in which an array's rows follow each other: its view that is indexed [x, y].
ROWS = {"x": lambda a: a, "y": lambda a: a.T, "-y": lambda a: a[::-1].T}
HOW_ROWS_RUN = (
    f"for a grid, say how its rows run, as in {how('rows', 'x')}: x for a[i, j] = f(x[i], y[j]), "
    "y for rows from the bottom up, or -y for rows from the top down, as in a picture"
)
# A table has few columns: the coordinates, and a value or some. A grid with as few is seldom
# longer than MANY.
FEW, MANY = range(3, 7), 20


def read(path: Path, nodes: Nodes, choice: Choice) -> Sampled:
    values = _load(path)
    if choice.columns and values.ndim == 2:
        return _as_table(values, nodes, choice)
    choice.allow(f"a grid of shape {values.shape}", *["rows"] * (values.ndim == 2))
    numbers = list(range(1, nodes.dim + 1))
    as_table = f"for a table of x, y[, z] and values, give {how('columns', numbers)}"
    if values.ndim != nodes.dim:
        raise DataError(
            f"its shape is {values.shape}, but a grid on a {nodes.dim}D mesh needs {nodes.dim} "
            f"axes; {as_table}"
        )
    doubts = []
    if values.ndim == 2 and min(values.shape) in FEW and choice.rows is None:
        if max(values.shape) > MANY or spans_the_mesh(_upright(values), nodes):
            doubts = [
                f"its shape is {values.shape}, and it is read as a grid; {as_table}; {HOW_ROWS_RUN}"
            ]
    sampled = over_the_box(values, nodes, choice.rows, lambda *index: f"entry {list(index)}")
    return sampled.of(f"a {'×'.join(map(str, values.shape))} grid", doubts)


def _load(path: Path) -> Floats:
    try:
        with path.open("rb") as file:
            grid = np.lib.format.read_array(file, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise DataError(f"NumPy cannot read it: {error}") from None
    if grid.dtype.kind not in "biuf":
        raise DataError(f"it holds {grid.dtype}, not real numbers")
    return grid.astype(float)


def over_the_box(values: Floats, nodes: Nodes, rows: str | None, place: Place) -> Sampled:
    """Stretch a grid over the mesh's bounding box. `place` takes the indices of `values`."""
    if min(values.shape) < 2:
        raise DataError(f"its shape is {values.shape}, but each axis needs two entries or more")
    turn = ROWS[rows or "x"]
    grid = turn(values)
    axes = [np.linspace(*side) for side in zip(*nodes.box, grid.shape, strict=True)]

    def turned_place(*index: int) -> str:
        return place(*(int(turn(indices)[index]) for indices in np.indices(values.shape)))

    return grids.interpolate(axes, grid, nodes, turned_place)


def spans_the_mesh(table: Floats, nodes: Nodes) -> bool:
    """Whether the first columns reach across the mesh, as a table's coordinates must."""
    points = table[:, : nodes.dim]
    low, high = nodes.box
    slack = coverage.MOST_WIDTHS * nodes.width
    return bool(((points.min(axis=0) < low + slack) & (points.max(axis=0) > high - slack)).all())


def _upright(table: Floats) -> Floats:
    """With a row for each point, since there are more points than numbers for each."""
    return table if table.shape[0] >= table.shape[1] else table.T


def _as_table(values: Floats, nodes: Nodes, choice: Choice) -> Sampled:
    choice.allow("a table", "columns")
    table = _upright(values)
    labels = [str(k + 1) for k in range(table.shape[1])]
    coordinates = [choose(labels, name, "column") for name in choice.columns or ()]
    if len(set(coordinates)) != nodes.dim or not np.isfinite(table[:, coordinates]).all():
        raise DataError(f"columns= must give {nodes.dim} different columns of finite numbers")
    others = [label for k, label in enumerate(labels) if k not in coordinates]
    number = choice.name if (choice.name or "").isdecimal() else None
    value = others[choose(others, number, "column of values")]
    points = table[:, coordinates]
    sampled = samples.interpolate(points, table[:, int(value) - 1], nodes, "row {}".format)
    return sampled.of(f"column {value} at columns {', '.join(choice.columns or ())}")
