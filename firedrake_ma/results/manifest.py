"""Which files of a folder an earlier run wrote. Its summary lists them, with their digests."""

import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

SUMMARY = "summary.json"
KEY = "files"
# What a run wrote whose summary has no list; with --exact it also wrote error.png.
UNLISTED = ("solution.png", "mesh.png", "solution.vtu", "solution.h5")


def digest(path: str | os.PathLike[str]) -> str | None:
    """A file's SHA-256, or None if there is no such file."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """With the digests of the folder's other files."""
    others = [path for path in sorted(folder.iterdir()) if path.name != SUMMARY]
    complete = {**summary, KEY: {path.name: digest(path) for path in others}}
    (folder / SUMMARY).write_text(json.dumps(complete, indent=2) + "\n")


def earlier_files(folder: Path) -> list[str]:
    """The files that are as the last run left them."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return []
    match summary:
        case {"command": ["firedrake-ma", *_], "files": dict(listed)}:
            present = [name for name in os.listdir(folder) if name in listed]
            return [SUMMARY, *(name for name in present if digest(folder / name) == listed[name])]
        case {"command": ["firedrake-ma", *_], "exact": _}:
            return [SUMMARY, *UNLISTED, "error.png"]
        case {"command": ["firedrake-ma", *_]}:
            return [SUMMARY, *UNLISTED]
    return []


def spare_names(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """For each of `names` that `folder` has, a free name such as mesh.old1.png."""
    spare = {}
    for name in names:
        path = folder / name
        if path.is_file():
            numbered = (path.with_stem(f"{path.stem}.old{k}") for k in itertools.count(1))
            spare[name] = next(other.name for other in numbered if not os.path.lexists(other))
    return spare
