"""A study's table as text, CSV and HTML, and a report as HTML."""

import csv
import dataclasses
import html
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

EXACT = "exact"
FINEST = "finest mesh"

# For each field of a Level that is printed, its heading and its format.
COLUMNS = {
    "h": ("h", ".4g"),
    "delta": ("delta", ".3g"),
    "theta": ("theta", ".3g"),
    "nodes": ("nodes", "d"),
    "error": ("error", ".2e"),
    "rate": ("rate", ".2f"),
    "newton_steps": ("Newton", "d"),
    "seconds": ("seconds", ".2f"),
    "order": ("order", "d"),
}


class Level(NamedTuple):
    """One mesh of a study, as a named tuple. Its fields are the columns of `study.csv`.

    Attributes:
        h: The mesh size that was asked for.
        delta: The stencil's radius δ, or its mean over the interior nodes where it varies. It is
            None with `ma_scheme laguerre`, as is `theta`.
        theta: The spacing θ of the stencil's directions, or None if `bases` was an array.
        nodes: The number of the mesh's nodes.
        error: The largest nodal error against `reference`. It is None on the finest mesh, if that
            is the reference.
        rate: The slope of log error against log h, from the level before. It is None on the first
            level, and where either error is None or 0.
        newton_steps: The Newton steps of the monotone stage.
        seconds: The solve's time, without meshing.
        order: The order that was reached.
        reference: What the error is against, `"exact"` or `"finest mesh"`.

    Example:
        >>> import firedrake as fd
        >>> from firedrake_ma import MongeAmpereProblem, study
        >>> def bowl(h):
        ...     mesh = fd.UnitSquareMesh(round(1 / h), round(1 / h))
        ...     u = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        ...     x, y = fd.SpatialCoordinate(mesh)
        ...     return MongeAmpereProblem(u, f=1, g=(x**2 + y**2) / 2)
        >>> coarse, fine = study(bowl, [1 / 8, 1 / 16], quiet=True)
        >>> coarse.nodes, coarse.reference, fine.error
        (81, 'finest mesh', None)
    """

    h: float
    delta: float | None
    theta: float | None
    nodes: int
    error: float | None
    rate: float | None
    newton_steps: int
    seconds: float
    order: int
    reference: str


Record = TypeVar("Record")


class Printed(list[Record]):
    """A list of records that prints as a table. `columns` is as COLUMNS."""

    columns: Mapping[str, tuple[str, str]]

    def __str__(self) -> str:
        lines = [" ".join(f"{cell:>9}" for cell in row) for row in self._rows()]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "\n".join([_html(self._rows()), *notes])

    def _rows(self) -> list[list[str]]:
        """The headings, and then each record."""
        headings = [heading for heading, _ in self.columns.values()]
        rows = [headings]
        forms = {name: form for name, (_, form) in self.columns.items()}
        for record in self:
            rows.append([_cell(getattr(record, name), form) for name, form in forms.items()])
        return rows

    def _notes(self) -> list[str]:
        return []


class Table(Printed[Level]):
    """The levels from coarse to fine. It prints as a table, and is one in a notebook."""

    columns = COLUMNS

    def _notes(self) -> list[str]:
        if self and self[0].reference == FINEST:
            return ["The error is against the finest mesh, so the last rates come out too high."]
        return []


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def report_html(report: Any) -> str:
    """A table with a row for each field of the dataclass `report`."""
    rows = [["field", "value"]]
    for field in dataclasses.fields(report):
        rows.append([field.name, _brief(getattr(report, field.name))])
    return _html(rows)


def _brief(value: Any) -> str:
    """Numbers have three digits, and a long list shows its ends."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_brief(entry)}" for key, entry in value.items())
    if isinstance(value, list | tuple):
        entries = [_brief(entry) for entry in value]
        if len(entries) > 8:
            entries[4:-3] = ["…"]
        return ", ".join(entries)
    return _cell(value, ".3g" if isinstance(value, float) else "")


def _html(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""

    def line(cells: Sequence[str], tag: str) -> str:
        inner = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>"

    head = line(rows[0], "th")
    body = "\n".join(line(row, "td") for row in rows[1:])
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def write_csv(table: Table, path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Level._fields)
        writer.writerows(table)
