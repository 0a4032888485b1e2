"""The command line's DOMAIN: a file, or a shape such as `ellipse:1,0.5` or `ellipse(1,0.5)`."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import firedrake as fd
import numpy as np

from ..errors import MeshError, positive
from . import curves, files, shapes
from .child import Size

# A shape's default size is its mean width over this: a few thousand nodes, solved in seconds.
ACROSS = {2: 60, 3: 14}
Given = TypeVar("Given", bound=Size)


class Shape(NamedTuple):
    make: Callable[..., fd.MeshGeometry]
    form: str
    counts: range  # of the numbers after the name
    widths: Callable[..., Any]  # along each axis, roughly


def _pairs(*numbers: float) -> Any:
    return np.reshape(numbers, (-1, 2))


def _square(side: float = 1, *, h: Size) -> fd.MeshGeometry:
    side = positive("the side", side, MeshError)
    return shapes.block(np.full(2, side), side / 2, h, fd.COMM_WORLD)


def _cube(side: float = 1, *, h: Size) -> fd.MeshGeometry:
    side = positive("the side", side, MeshError)
    return shapes.block(np.full(3, side), side / 2, h, fd.COMM_WORLD)


SHAPES = {
    "square": Shape(_square, "square[:SIDE]", range(2), lambda side=1: [side] * 2),
    "cube": Shape(_cube, "cube[:SIDE]", range(2), lambda side=1: [side] * 3),
    "circle": Shape(shapes.disk, "circle[:RADIUS]", range(2), lambda r=1: [2 * r] * 2),
    "disk": Shape(shapes.disk, "disk[:RADIUS]", range(2), lambda r=1: [2 * r] * 2),
    "ellipse": Shape(shapes.ellipse, "ellipse:A,B", range(2, 3), lambda *a: 2 * np.array(a)),
    "ball": Shape(shapes.ball, "ball[:RADIUS]", range(2), lambda r=1: [2 * r] * 3),
    "ellipsoid": Shape(
        shapes.ellipsoid, "ellipsoid:A,B,C", range(3, 4), lambda *a: 2 * np.array(a)
    ),
    "lens": Shape(curves.lens, "lens[:RADIUS[,DISTANCE]]", range(3), lambda r=1, _=0: [r, r]),
    "reuleaux": Shape(curves.reuleaux, "reuleaux[:WIDTH]", range(2), lambda w=1: [w, w]),
    "box": Shape(shapes.box, "box:A,B[,C]", range(2, 4), lambda *sides: sides),
    "polygon": Shape(
        lambda *xy, h: shapes.simple_polygon(_pairs(*xy), h=h),
        "polygon:X1,Y1,X2,Y2,X3,Y3...",
        range(6, 10**6, 2),
        lambda *xy: np.ptp(_pairs(*xy), axis=0),
    ),
}


def make(domain: str, size: Given | None) -> tuple[fd.MeshGeometry, Given | float | None]:
    """The mesh, and the size that was used unless the file chose it.

    `size` is a number, a function of the point, or None for the default.
    """
    parsed = _parse(domain)
    if parsed is None:
        return files.load(domain, h=size), size
    shape, numbers = parsed
    used = default_size(domain) if size is None else size
    return shape.make(*numbers, h=used), used


def is_file(domain: str) -> bool:
    return _parse(domain) is None


def default_size(domain: str) -> float | None:
    """The size that a shape gets when none is given, or None for a file, which has its own."""
    parsed = _parse(domain)
    if parsed is None:
        return None
    shape, numbers = parsed
    name = f"the width of {domain}"
    widths = [positive(name, float(width), MeshError) for width in shape.widths(*numbers)]
    mean_width = np.exp(np.log(widths).mean())
    return float(f"{mean_width / ACROSS[len(widths)]:.2g}")


def _parse(domain: str) -> tuple[Shape, list[float]] | None:
    """The shape and its numbers, or None for a file."""
    if os.path.isfile(domain):
        return None
    name = re.split("[:(]", domain)[0]
    shape = SHAPES.get(name.strip().lower())
    # A copy of a file is often named like "disk (1).msh".
    if re.search(r"\.[A-Za-z]{2}\w*$", domain) or (not shape and set(name) & set("./")):
        return None
    if not shape:
        forms = ", ".join(shape.form for shape in SHAPES.values())
        raise MeshError(f"{domain} is neither a file nor a shape; the shapes are {forms}")
    rest = domain[len(name) :].strip()
    if rest in ("", "()"):
        words = []
    elif rest.startswith("(") and rest.endswith(")"):
        words = rest[1:-1].split(",")
    else:
        words = rest.removeprefix(":").split(",")
    numbers = _numbers(words)
    if numbers is None or len(numbers) not in shape.counts:
        raise MeshError(f"{domain}: write {shape.form}, with numbers such as 0.5")
    return shape, numbers


def _numbers(words: list[str]) -> list[float] | None:
    """None unless every word is a finite number."""
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None
