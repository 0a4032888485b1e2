"""An output folder's files are written aside, and moved in only once all are whole."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..core import parallel
from ..errors import DataError, warn
from . import manifest


def check_folder(folder: Path, names: Iterable[str], comm: MPI.Comm) -> None:
    """Refuse, before any work is done, a folder that cannot take these files."""

    def check() -> None:
        upwards = (folder, *folder.absolute().parents)
        nearest = next(filter(os.path.lexists, upwards))
        if not nearest.is_dir():
            raise DataError(f"cannot write to {folder}: {nearest} is not a folder")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise DataError(f"cannot write to {folder}: {error.strerror}") from None
        for name in names:
            if (folder / name).is_dir():
                raise DataError(f"cannot write {folder / name}: it is a folder")

    parallel.on_root(comm, check)


@contextmanager
def staged(
    folder: Path,
    comm: MPI.Comm,
    outdated: Iterable[str] = (),
    renamed: Mapping[str, str] | None = None,
) -> Iterator[Path]:
    """An empty folder whose files replace `folder`'s own, if all goes well.

    The `outdated` files go then too, and those in `renamed` get their new names first. If
    anything fails, `folder` is as it was, or absent if it was.
    """

    def plan() -> tuple[Path, list[Path]]:
        upwards = (folder, *folder.parents)
        absent = [path for path in upwards if not os.path.lexists(path)]
        return folder / f".unfinished-{uuid.uuid4().hex[:8]}", absent

    aside, absent = parallel.on_root(comm, plan)

    def clear_up() -> None:
        shutil.rmtree(aside, ignore_errors=True)
        for path in absent:
            # Only an empty folder goes.
            with suppress(OSError):
                path.rmdir()

    try:
        parallel.on_root(comm, lambda: aside.mkdir(parents=True))
        yield aside
        comm.Barrier()
    except BaseException:
        # On every rank: if this one has failed alone, rank 0 is ended before it can.
        clear_up()
        raise

    def finish() -> None:
        try:
            _move_in(aside, folder, outdated, renamed or {})
        finally:
            clear_up()

    parallel.on_root(comm, finish)


def _move_in(
    aside: Path, folder: Path, outdated: Iterable[str], renamed: Mapping[str, str]
) -> None:
    """Make all the moves, or none."""
    new = sorted(path.name for path in aside.iterdir())
    replaced = Path(tempfile.mkdtemp(dir=aside))
    moves = [(folder / name, folder / other) for name, other in renamed.items()]
    for name in sorted({*new, *outdated} - set(renamed)):
        if (folder / name).is_file():
            moves.append((folder / name, replaced / name))
    moves += [(aside / name, folder / name) for name in new]

    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        raise


@contextmanager
def replacing_run(folder: Path, comm: MPI.Comm, summary: Mapping[str, Any]) -> Iterator[Path]:
    """Gives a folder for files that replace an earlier run's. Any others in their way are kept.

    The summary is written last, so a list of warnings in it may grow until then.
    """
    earlier = parallel.on_root(comm, lambda: manifest.earlier_files(folder))
    kept: dict[str, str] = {}

    def in_the_way() -> dict[str, str]:
        names = {manifest.SUMMARY, *os.listdir(aside)} - set(earlier)
        return manifest.spare_names(folder, sorted(names))

    with staged(folder, comm, outdated=earlier, renamed=kept) as aside:
        yield aside
        kept.update(parallel.on_root(comm, in_the_way))
        for name, spare in kept.items():
            warn(f"{folder / name} is not as an earlier run left it, so it is kept as {spare}")
        parallel.on_root(comm, lambda: manifest.write_summary(aside, summary))
