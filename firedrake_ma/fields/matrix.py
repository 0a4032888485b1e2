"""A grid of values written out as text, with ESRI's header or with none."""

import re

import numpy as np

from ..core.arrays import Floats
from ..errors import DataError
from . import array, grids, header, numerals
from .choice import Choice, how
from .header import Table
from .nodes import Nodes, Sampled
from .rows import DIGIT, SPACES, Row

ESRI_ENTRY = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value)\s+(\S+)\s*", re.I
)
# The format's own default.
ESRI_NO_DATA = -9999.0
# A file with this many times more rows than columns is as likely a table as a matrix.
TALL = 5


def read(table: Table, nodes: Nodes, choice: Choice) -> Sampled:
    """A matrix with no header, stretched over the mesh's bounding box."""
    choice.allow("a matrix", "rows")
    if nodes.dim != 2:
        raise DataError("a matrix needs a 2D mesh; in 3D, use a .npy grid or a table")
    body, cells, doubts = _block(table)
    lines = [row.line for row in body]
    values = numerals.read_columns(cells.T.tolist(), lines, table.separator)
    count, width = values.shape
    as_table = f"for a table of x, y and values, choose a column, as in {how('name', str(width))}"
    if choice.rows is None:
        if count > TALL * width or array.spans_the_mesh(values, nodes):
            raise DataError(
                f"its {count} rows of {width} numbers may be a table with more than one column of "
                f"values, or a matrix; {as_table}; {array.HOW_ROWS_RUN}"
            )
        doubts += [
            f"it has no header, and is read as a {count}×{width} matrix whose rows follow x; "
            f"{array.HOW_ROWS_RUN}; {as_table}"
        ]
    if not table.header and header.counts_columns(body[0]):
        raise DataError(
            f"line {lines[0]} may be values, or a header that numbers the columns; delete a "
            "header, or write the first value as 0.0"
        )
    sampled = array.over_the_box(values, nodes, choice.rows, lambda i, j: _place(lines[i], j))
    return sampled.of(f"a {count}×{width} matrix", doubts)


def _place(line: int, column: int) -> str:
    return f"number {column + 1} of line {line}"


def _block(table: Table) -> tuple[list[Row], np.ndarray, list[str]]:
    """The matrix's rows and its cells (rows, columns), without row names or margins; and doubts."""
    # To a table, the first rows of a masked matrix are titles: they have few numbers or none.
    top = len(table.above)
    while top and table.above[top - 1] is not table.header and _is_masked(table.above[top - 1]):
        top -= 1
    found = table.above[top:] + table.body
    body = [row for row in found if len(row.cells) > 2 or DIGIT.search(row.text)]
    width = len(table.body[0].cells)
    for row in body:
        if row.width and len(row.cells) != width:
            raise DataError(
                f"line {row.line} has {len(row.cells)} cells and line {table.body[0].line} has "
                f"{width}, but the rows of a matrix or a table are all as long"
            )
    cells = np.array([row.cells if row.width else [""] * width for row in body], dtype=object)
    if table.header and not table.header.cells[0].strip():
        cells = cells[:, 1:]
    blank = cells == ""
    full_rows, full_columns = ~blank.all(axis=1), ~blank.all(axis=0)
    kept = np.ix_(full_rows, full_columns)
    if blank[kept].any() and not (full_rows.all() and full_columns.all()):
        raise DataError(
            "its empty rows or columns may be margins, or part of its holes; delete them, or "
            "write nan in the holes"
        )
    if blank[kept][0, 0] and not blank[kept][0, 1:].any() and not blank[kept][1:, 0].any():
        raise DataError(
            "its first cell is empty, so its first row and column seem to be labels; delete them "
            "to stretch the matrix over the mesh, or write a row of x, y and a value for each point"
        )
    doubts = []
    if not all(np.trim_zeros(full).all() for full in (full_rows, full_columns)):
        doubts = ["empty rows or columns within it are left out; if they are holes, write nan"]
    return [row for row in body if row.width], cells[kept], doubts


def _is_masked(row: Row) -> bool:
    return not row.commented and len(row.cells) > 2 and not header.has_words(row)


def is_esri(lines: list[str]) -> bool:
    return bool(ESRI_ENTRY.fullmatch(next((line for line in lines if line.strip()), "")))


def read_esri(lines: list[str], nodes: Nodes, choice: Choice) -> Sampled:
    """An Arc/Info ASCII grid: values at the centres of cells, in rows from the north."""
    choice.allow("an ESRI grid")
    if nodes.dim != 2:
        raise DataError("an ESRI grid needs a 2D mesh")
    keys: list[str] = []
    words: list[str] = []
    places: list[int] = []
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if len(words) == len(keys) and (entry := ESRI_ENTRY.fullmatch(line)):
            keys.append(entry[1].lower())
            cells = [entry[2]]
        words += cells
        places += [number] * len(cells)
    numbers = numerals.read_columns([words], places, SPACES)[:, 0]
    entries, values = dict(zip(keys, numbers, strict=False)), numbers[len(keys) :]

    axes = [_esri_axis(entries, "x", "ncols"), _esri_axis(entries, "y", "nrows")]
    width, count = map(len, axes)
    if len(values) != width * count:
        raise DataError(
            f"its header promises {count} rows of {width} values, but it has {len(values)} values"
        )
    # Programs round the mark of single precision differently in the header and below it.
    no_data = np.isclose(values, entries.get("nodata_value", ESRI_NO_DATA), rtol=1e-6, atol=0)
    grid = np.where(no_data, np.nan, values).reshape(count, width)[::-1].T

    def place(i: int, j: int) -> str:
        return f"row {count - j}, column {i + 1}"

    edges = np.array([(axis[0], axis[-1]) for axis in axes]).T
    edges += np.outer([-0.5, 0.5], [axis[1] - axis[0] for axis in axes])
    return grids.interpolate(axes, grid, nodes, place, edges).of(f"a {count}×{width} ESRI grid")


def _esri_axis(entries: dict[str, float], letter: str, count_key: str) -> Floats:
    """The coordinates of the cells' centres."""
    count = entries.get(count_key, np.nan)
    step = entries.get(f"d{letter}", entries.get("cellsize", np.nan))
    first = entries.get(f"{letter}llcenter", entries.get(f"{letter}llcorner", np.nan) + step / 2)
    if not (2 <= count < 2**24 and step > 0 and np.isfinite(first)):
        raise DataError(
            f"ESRI's header needs {count_key} of 2 or more, a positive cellsize, and "
            f"{letter}llcorner or {letter}llcenter"
        )
    return first + step * np.arange(int(count))
