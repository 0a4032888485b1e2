"""One run of a command: what was asked for, and the steps that all commands share."""

import argparse
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
from tqdm import tqdm

from .. import output
from ..domains import named
from ..errors import warn
from ..geometry.triangulation import Triangulation
from ..results import measures
from ..results.progress import progress
from .data import DataFile
from .expressions import Formula
from .options import PetscOptions

COMM = fd.COMM_WORLD
# With fewer interior nodes than this, the boundary values all but fix the solution.
FEW_NODES = 10
# On a larger mesh they are not worth counting.
MANY_NODES = 10_000
# A longer formula or domain is cut short in a title.
TITLE_PART = 40
Begin = Callable[[str], None]


@dataclasses.dataclass
class Run:
    words: list[str]
    arguments: argparse.Namespace
    formulas: dict[str, Formula]
    options: PetscOptions
    warnings: list[str] = dataclasses.field(default_factory=list)
    written: list[str] = dataclasses.field(default_factory=list)  # on rank 0
    files_read: set[DataFile] = dataclasses.field(default_factory=set)

    def __post_init__(self) -> None:
        for formula in self.formulas.values():
            formula.on_read = self.show_data

    @property
    def folder(self) -> Path:
        return Path(self.arguments.output)

    def say(self, *lines: str) -> None:
        if COMM.rank == 0:
            print(*lines, sep="\n", flush=True)

    def show_data(self, file: DataFile, line: str) -> None:
        """Once, though a file is read again for each mesh."""
        if COMM.rank == 0 and file not in self.files_read:
            tqdm.write(f"read {line}", file=sys.stdout)
        self.files_read.add(file)

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        line = " ".join(str(message).split())
        self.warnings.append(line)
        if COMM.rank == 0:
            tqdm.write(f"firedrake-ma: warning: {line}", file=sys.stderr)

    @contextmanager
    def steps(self, count: int | None = 4) -> Iterator[Begin]:
        """Check the output folder, then show progress: meshing, solving, saving and drawing.

        `count` is None if the number of steps is not known.
        """
        output.check_folder(self.folder, output.FILES, COMM)
        with progress(count, COMM.rank == 0) as begin:
            yield begin

    def initial_guess(self) -> fd.Function | None:
        path = self.arguments.initial_guess
        return output.load_solution(path) if path else None

    def space(self, domain: str, size: float | None) -> tuple[fd.FunctionSpace, float | None]:
        """P1 on a mesh of `domain`, and the size that was used unless a file chose it."""
        mesh, size = named.make(domain, size)
        V = fd.FunctionSpace(mesh, "CG", 1)
        if size is not None:
            _warn_if_coarse(V, domain, size)
        return V, size

    def nodal(self, name: str, V: fd.FunctionSpace) -> fd.Function | None:
        """The formula of the flag `name` as a Function, if it was given."""
        if name not in self.formulas:
            return None
        expression = self.formulas[name](fd.SpatialCoordinate(V.mesh()))
        return measures.interpolant(fd.Function(V), expression, f"--{name}")

    def title(self, template: str) -> str:
        """That of --title, or else `template`, filled in with the domain and the formulas."""
        if self.arguments.title is not None:
            return self.arguments.title
        texts = {name: text for name, text in vars(self.arguments).items() if isinstance(text, str)}
        return template.format(**{name: _brief(text) for name, text in texts.items()})

    def save(
        self,
        fields: dict[str, fd.Function],
        summary: dict[str, Any],
        title: str,
        begin: Begin,
        add_files: Callable[[Path], None] | None = None,
    ) -> None:
        """`add_files` may write more into the folder that it is given, before the drawing."""

        def draw(aside: Path) -> None:
            if add_files:
                add_files(aside)
            begin("drawing")
            output.draw(aside, title, COMM)
            if COMM.rank == 0:
                self.written = [*sorted(os.listdir(aside)), output.SUMMARY]

        begin("saving")
        output.save(self.folder, fields, summary | {"warnings": self.warnings}, COMM, draw)

    def say_written(self) -> None:
        self.say(f"wrote {self.folder}: {' '.join(self.written)}")


def _warn_if_coarse(V: fd.FunctionSpace, domain: str, size: float) -> None:
    if V.dim() > MANY_NODES:
        return
    geometry = Triangulation(V)
    count = geometry.interior_count
    if count < FEW_NODES:
        nodes = "1 interior node" if count == 1 else f"{count} interior nodes"
        finer = min(size / 2, geometry.length / 10)
        warn(f"--size {size:g} leaves {nodes} in {domain}; try --size {finer:.1g} or less")


def _brief(text: str) -> str:
    text = os.path.basename(os.path.normpath(text)) if os.path.exists(text) else text
    text = " ".join(text.split())
    return text if len(text) <= TITLE_PART else text[: TITLE_PART - 1] + "…"
