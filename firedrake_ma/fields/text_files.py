"""Whether a text file is a table or a matrix."""

from pathlib import Path

from ..core import text
from . import header, matrix, table
from .choice import Choice
from .header import Table
from .nodes import Nodes, Sampled


def read(path: Path, nodes: Nodes, choice: Choice) -> Sampled:
    # Numbers are the same in every code page, so a wrong guess can spoil only the names.
    lines = text.read_lines(path, fallback="cp1252")
    if matrix.is_esri(lines):
        return matrix.read_esri(lines, nodes, choice)
    found = header.find(lines)
    if choice.rows or nodes.dim == 2 and _may_be_a_matrix(found, choice):
        return matrix.read(found, nodes, choice)
    return table.read(found, nodes, choice)


def _may_be_a_matrix(found: Table, choice: Choice) -> bool:
    """Whether it has nothing but nameless numbers, and more in a row than x, y and a value."""
    if choice.columns or (choice.name or "").isdecimal():
        return False
    if found.header and not header.counts_columns(found.header):
        return False
    columns = table.Columns(found._replace(body=[max(found.body, key=lambda row: row.width)]))
    numbers = len(columns.numeric) - bool(found.header and not columns.names[0])
    if numbers != 4 or len(columns.names) > 4:
        return numbers > 3 or len(columns.names) > matrix.TALL**2
    return not table.is_flat_z(table.Columns(found), 2)
