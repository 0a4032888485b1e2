"""The manual's blocks run from an empty folder, and print what it shows.

Its links are checked by `mkdocs build`.
"""

import re
import shlex
import subprocess
import sys
from typing import NamedTuple

import matplotlib.image
import numpy as np
import pytest
import pyvista as pv
from common import ROOT, is_drawn

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(-?\d[\d,.]*(?:e[-+]\d+)?)")
# These install, test or measure. They take minutes, and other tests run the scripts among them.
NOT_RUN = re.compile(
    r"pip install|pytest|mkdocs|make_reference|benchmark|sweep\.py|examples/paper_"
)
SAID_TO_WARN = ["study", "ball"]


class Block(NamedTuple):
    language: str
    code: str
    output: str | None


def blocks(page):
    """A `text` block that follows a `python` block is its output."""
    found = []
    for language, text in FENCED.findall(page.read_text()):
        if language == "text" and found and found[-1].language == "python":
            found[-1] = found[-1]._replace(output=text)
        else:
            found.append(Block(language, text, None))
    return found


def commands(page):
    lines = [line for b in blocks(page) if b.language == "sh" for line in b.code.splitlines()]
    return [line.removeprefix("scripts/run ") for line in lines if not NOT_RUN.search(line)]


def assert_reads_as(printed, shown):
    """Errors and node counts vary with gmsh's version, so they may be off by a factor of 2."""
    assert NUMBER.split(printed)[::2] == NUMBER.split(shown)[::2]
    for got, text in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        value, expected = (float(word.replace(",", "")) for word in (got, text))
        if "e" in text or "," in text:
            assert 0.5 < value / expected < 2, printed
        else:
            assert value == pytest.approx(expected, abs=0.003), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_named_files_exist(page):
    named = re.findall(
        r"(?<![\w/])(?:examples|meshes|scripts|tests)/[a-z_]+\.\w+", page.read_text()
    )
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_picture_is_used():
    text = "".join(page.read_text() for page in PAGES)
    pictures = (ROOT / "docs/images").iterdir()
    assert [path.name for path in pictures if f"images/{path.name}" not in text] == []


def test_tutorial_prints_and_draws_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(ROOT / "docs/tutorial.md"):
        if block.language == "python":
            exec(block.code, names)
            assert_reads_as(capsys.readouterr().out, block.output or "")
    assert is_drawn("plate.png") and is_drawn("map.png")


@pytest.fixture
def folder(tmp_path):
    """Only the files that the manual takes a reader to have."""
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    (table,) = (b.code for b in blocks(ROOT / "docs/data.md") if b.language == "csv")
    (tmp_path / "samples.csv").write_text(table)
    x, y = np.mgrid[-1:1:64j, -1:1:64j]
    matplotlib.image.imsave(tmp_path / "photo.png", np.cos(4 * x) * np.sin(3 * y), cmap="gray")
    for name, shape in ("a", abs(x) + abs(y) < 0.8), ("b", abs(np.hypot(x, y) - 0.6) < 0.2):
        matplotlib.image.imsave(tmp_path / f"{name}.png", shape, cmap="gray")
    heat = pv.Plane(i_size=2, j_size=2)
    heat["temperature"] = 100 * heat.points[:, 0] ** 2
    heat.cast_to_unstructured_grid().save(tmp_path / "heat.vtu")
    return tmp_path


def run(words, folder):
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, (words, done.stderr)
    # Firedrake's compiler reports collisions in its cache, which do no harm.
    lines = [line for line in done.stderr.lower().splitlines() if "key collision" not in line]
    warned = any("warning" in line for line in lines)
    assert warned == (words[1:3] == SAID_TO_WARN), (words, done.stderr)
    return done.stdout


def has_code(page):
    return commands(page) or any(block.language == "python" for block in blocks(page))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=lambda page: page.stem)
def test_every_block_runs(page, folder):
    """A page's Python is one script, and its commands follow that."""
    python = [block for block in blocks(page) if block.language == "python"]
    if python:
        (folder / "page.py").write_text("".join(b.code + "print(end='\\f')\n" for b in python))
        printed = run([sys.executable, "page.py"], folder).split("\f")
        for block, output in zip(python, printed, strict=False):
            if block.output:
                assert_reads_as(output, block.output)
    for command in commands(page):
        run(shlex.split(command), folder)
