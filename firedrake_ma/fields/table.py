"""A table of x, y[, z] and values: which column is which."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..errors import DataError
from . import axes, header, numerals, rows, samples
from .choice import Choice, choose, how, listed
from .header import Table
from .nodes import Nodes, Sampled

ROW_NUMBERS = re.compile(
    r"|unnamed: 0|((row|node|point)[ _]?)?(id|index|no\.?|nr\.?|number)?", re.I
)
# Faulty numbers, such as "3 kg", must be seen and refused. Dates and times are no numbers.
LIKE_A_NUMBER = re.compile(r"\W*\d(?!\d*([-/.]\d+[-/.]|:)\d)")


class Columns:
    """A table's `cells` by column, their `names`, which may be empty, and the rows' `lines`."""

    def __init__(self, table: Table) -> None:
        body = [row for row in table.body if _is_sample(row, table)]
        usual = Counter(row.width for row in rows.some(body)).most_common(1)[0][0]
        names = [numerals.tidy(name) for name in table.header.cells] if table.header else []
        width = min(len(names), max(usual, table.header.width)) if table.header else usual
        self.names = (names + [""] * width)[:width]
        self.lines = [row.line for row in body]
        fitted = (row.cells if len(row.cells) == width else _fitted(row, width) for row in body)
        self.cells: list[tuple[str, ...]] = list(zip(*fitted, strict=True))

    @cached_property
    def numeric(self) -> list[int]:
        return [k for k, cells in enumerate(self.cells) if _holds_numbers(cells)]

    @cached_property
    def data(self) -> list[int]:
        """The columns of numbers that do not merely number the rows."""
        return [k for k in self.numeric if not self._numbers_rows(k)]

    def _numbers_rows(self, k: int) -> bool:
        """The name alone cannot tell: "index" may be refractive, and "NO" a gas."""
        name = self.names[k]
        if not ROW_NUMBERS.fullmatch(name) or not name and (k or not any(self.names)):
            return False
        if not all(cell.strip().isdecimal() for cell in self.cells[k]):
            return False
        steps = np.diff([int(cell) for cell in self.cells[k]])
        return k == 0 and len(set(self.cells[k])) == len(self.lines) or bool((steps == 1).all())

    def label(self, k: int) -> str:
        return self.names[k] or str(k + 1)

    def labels(self, columns: Sequence[int]) -> str:
        return listed([self.label(k) for k in columns])

    def handles(self, columns: Sequence[int]) -> list[str | int]:
        """What to type for these columns: their names if those are plain, else their numbers."""
        plain = [re.fullmatch(r"\w+", n) and self.names.count(n) == 1 for n in self.names]
        return [self.names[k] if plain[k] else k + 1 for k in columns]

    def named(self, name: str, among: list[int], kind: str) -> int:
        """The column of this name, with or without its unit, or else of this number from 1."""
        labels = [self.label(k) for k in among]
        if name.isdecimal() and int(name) - 1 in among and name not in labels:
            return int(name) - 1
        if name not in labels:
            labels, name = [axes.bare(label) or label for label in labels], axes.bare(name)
        return among[choose(labels, name, kind)]


def _is_sample(row: rows.Row, table: Table) -> bool:
    """Rows with no digit are units, rules, or the header again, as in two files joined."""
    if rows.DIGIT.search(row.text):
        return True
    names = table.header.cells if table.header else []
    if axes.readings(row.cells) not in ([], axes.readings(names)):
        raise DataError(f"line {row.line} names the columns anew; keep one table in a file")
    return False


def _fitted(row: rows.Row, width: int) -> list[str]:
    if row.width > width:
        raise DataError(
            f"line {row.line} has {row.width} cells where {width} are expected, the last being "
            f'"{row.cells[row.width - 1][:40]}"; name every column, and with decimal commas '
            "separate the cells by semicolons"
        )
    return (row.cells + [""] * width)[:width]


def _holds_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in rows.some(cells) if cell.strip(" -?")]
    alike = sum(bool(LIKE_A_NUMBER.match(cell)) or cell.lower() == "nan" for cell in filled)
    return 2 * alike >= len(filled) > 0 or any(map(numerals.is_number, set(cells)))


def read(table: Table, nodes: Nodes, choice: Choice) -> Sampled:
    choice.allow("a table", "columns")
    columns = Columns(table)
    coordinates, doubts = _coordinates(columns, nodes.dim, choice)
    if choice.columns is None and not axes.readings(columns.names):
        others = [row for row in table.above if not table.header or row.line != table.header.line]
        doubts += header.check_mentions(others, len(columns.names))
        doubts += _doubt_first_row(table)
    is_nameless = not table.header or table.header.commented and not axes.readings(columns.names)
    value = _value(columns, coordinates, choice.name, is_nameless)

    what = f"column {columns.label(value)} at columns {columns.labels(coordinates)}"
    try:
        return _interpolate(columns, [*coordinates, value], table.separator, nodes).of(what, doubts)
    except DataError as error:
        # A wrong reading is the likeliest cause.
        raise DataError(". Also, ".join([str(error), *doubts])) from None


def _interpolate(columns: Columns, used: list[int], separator: str, nodes: Nodes) -> Sampled:
    cells = [columns.cells[k] for k in used]
    numbers = numerals.read_columns(cells, columns.lines, separator)
    points, values = numbers[:, :-1], numbers[:, -1]
    for row, axis in np.argwhere(~np.isfinite(points)):
        raise DataError(
            f'line {columns.lines[row]}: {"xyz"[axis]} is "{cells[axis][row].strip()}", but every '
            "row needs a finite one; fill it in, or delete the line"
        )
    return samples.interpolate(points, values, nodes, lambda row: f"line {columns.lines[row]}")


def _doubt_first_row(table: Table) -> list[str]:
    first = table.body[0]
    if table.header or not header.counts_columns(first):
        return []
    return [
        f"line {first.line} is read as a sample, but may be a header that numbers the columns; if "
        "it is, delete it, and if not, put a header such as x,y,f above it"
    ]


def _coordinates(columns: Columns, dim: int, choice: Choice) -> tuple[list[int], list[str]]:
    """The columns that were chosen, or that the header names, or else the first; and doubts."""
    letters = ", ".join("xyz"[:dim])
    if len(columns.numeric) <= dim and len(columns.names) <= dim:
        raise DataError(
            f"it has {len(columns.numeric)} columns of numbers, but a {dim}D mesh needs {letters} "
            "and a value"
        )
    if choice.columns:
        every = list(range(len(columns.names)))
        chosen = [columns.named(name, every, "column") for name in choice.columns]
        if len(set(chosen)) != len(chosen) or len(chosen) != dim:
            raise DataError(f"columns= must give {dim} different columns, those of {letters}")
        return chosen, []

    free = [k for k in columns.data if columns.names[k] != choice.name]
    named, is_sure = _named_coordinates(columns, dim, choice.name)
    used = (named + [k for k in free if k not in named])[:dim]
    if len(used) < dim:
        raise DataError(
            f"a {dim}D mesh needs columns for {letters}, and it has only {columns.labels(used)}; "
            f"give them, as in {how('columns', list(range(1, dim + 1)))}"
        )
    cure = f"give the columns of {letters}, as in {how('columns', columns.handles(used))}"
    if not named:
        for k, axis in enumerate(map(axes.axis_of, columns.names)):
            if axis is not None and axis < dim and used[axis] != k:
                raise DataError(
                    f"column {k + 1} is named {columns.names[k]}, but by position "
                    f"{'xyz'[axis]} is {columns.label(used[axis])}; name the columns, or {cure}"
                )
    has_no_other = len(free) <= dim + (choice.name is None) or used == free[:dim]
    if len(named) == dim and (is_sure or has_no_other) or not any(columns.names):
        return used, []
    reading = "names" if len(named) == dim else "position"
    return used, [
        f"its header does not name {letters}, so {columns.labels(used)} are taken for them by "
        f"{reading}; to confirm or change that, {cure}"
    ]


def _named_coordinates(columns: Columns, dim: int, name: str | None) -> tuple[list[int], bool]:
    """The columns that the header names as x, y and perhaps z, and whether it surely means so."""
    found = axes.readings(columns.names)
    if not any(reading.is_of_a_place for reading in found):
        # The names may be those of a vector's components, one of which is wanted.
        found = axes.readings([known * (known != name) for known in columns.names])
    ways = []
    for reading in found:
        xs, ys, zs = reading.columns
        zs = zs or [k for k, known in enumerate(columns.names) if axes.axis_of(known) == 2]
        ways += [(xs[:1] + ys[:1] + zs[:1])[:dim], (xs[-1:] + ys[-1:] + zs[-1:])[:dim]]
    for other in ways:
        if other != ways[0]:
            raise DataError(
                f"the coordinates may be {columns.labels(ways[0])} or {columns.labels(other)}; "
                f"choose, as in {how('columns', columns.handles(other))}"
            )
    return (ways[0], found[0].is_of_a_place) if ways else ([], False)


def _value(columns: Columns, coordinates: list[int], name: str | None, is_nameless: bool) -> int:
    """The column of this name or number, or else the only one."""
    others = [k for k in columns.numeric if k not in coordinates]
    likely = [k for k in others if k in columns.data] or others
    if len(coordinates) == 2:
        likely = [k for k in likely if not is_flat_z(columns, k)] or likely
    # Where the columns have no names, a name is only that of the result.
    is_for_result = is_nameless and name not in columns.names and not str(name).isdecimal()
    if name is None or is_for_result:
        return likely[choose([columns.label(k) for k in likely], None, "column of values")]
    return columns.named(name, others, "column of values")


def is_flat_z(columns: Columns, k: int) -> bool:
    """Programs that work in 3D write a constant z with the points of a plane."""
    cells = set(columns.cells[k])
    if not any(columns.names):
        return k == 2 and all(re.fullmatch(r"\s*-?0[.,]?0*(e[-+]?0+)?\s*", c, re.I) for c in cells)
    is_named = any(k in reading.columns[2] for reading in axes.readings(columns.names))
    return len(cells) == 1 and (is_named or axes.axis_of(columns.names[k]) == 2)
