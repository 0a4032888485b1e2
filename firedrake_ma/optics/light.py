"""The light that a picture asks for, and the points on the screen at which it is aimed."""

import os
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..errors import DataError, warn
from ..fields import picture as pictures
from ..results import srgb

# A pixel with less than this share of the mean light gets none, so that at most this share of all
# light is moved. More would blacken a photograph's shadows, and less only slows the solve.
FAINT = 1e-3
# The least share of a pixel's width that its spots span. Any will do that keeps them distinct.
NARROWEST = 0.2
GOLDEN = (5**0.5 - 1) / 2


class Spots(NamedTuple):
    points: Floats  # (count, 2), in shares of the picture's width and height
    shares: Floats  # of the light


def read(picture: Any, linear: bool, step: int | None) -> Floats:
    """In proportion to each pixel's light, and indexed [i along x, j along y upward]."""
    if isinstance(picture, str | os.PathLike):
        name = str(picture)
        values = pictures.pixels(picture, step, None if linear else srgb.grey)
    else:
        name = "the picture"
        values = _of_array(picture)
    if count := np.count_nonzero(np.isnan(values)):
        warn(f"{name} has no data at {count:,} of its pixels, and they are left black")
        values = np.where(np.isnan(values), 0, values)
    if values.min() < 0 or np.isinf(values.max()):
        raise DataError(
            f"{name} has values from {values.min():g} to {values.max():g}, but light is finite "
            "and not negative; shift or clip them"
        )
    if not values.any():
        raise DataError(f"{name} is black all over, so the light has nowhere to go; brighten it")
    if not linear and values.max() > 1:
        raise DataError(
            f"{name} has values up to {values.max():g}, but sRGB ends at 1; scale them, or take "
            "them as amounts of light with --linear (in Python, linear=True)"
        )
    light = values if linear else srgb.decoded(values)
    return light / light.max()


def _of_array(picture: Any) -> Floats:
    rows = np.asarray(picture)
    if rows.ndim != 2 or not rows.size or rows.dtype.kind not in "biuf":
        raise DataError(
            "the picture must be a file's name, or an array (rows, columns) of grey values, not "
            f"{type(picture).__name__} of shape {rows.shape}"
        )
    return rows[::-1].T.astype(float)


def scaled_down(light: Floats, pixels: int) -> Floats:
    """With at most so many `pixels` along each side, as shares that add up to 1."""
    scale = min(pixels / max(light.shape), 1)
    for axis, count in enumerate(light.shape):
        light = _merged(light, axis, max(round(scale * count), 1))
    return light / light.sum()


def _merged(light: Floats, axis: int, count: int) -> Floats:
    """Each old pixel's light is shared among the `count` new ones by their overlap."""
    old = np.arange(light.shape[axis] + 1) * count
    new = np.arange(count + 1)[:, None] * light.shape[axis]
    overlaps = (np.minimum(old[1:], new[1:]) - np.maximum(old[:-1], new[:-1])).clip(0)
    return np.moveaxis(np.tensordot(overlaps, light, (1, axis)), 0, axis)


def spots(wanted: Floats, share: float, blur: float) -> Spots:
    """So many in each lit pixel that none has much more than `share` of the light.

    They keep `blur` pixels from its edge, so that their light stays within it. They form a
    Fibonacci lattice, since the rows of a square one would give a thin line very long cells.
    """
    lit = np.argwhere(wanted > FAINT * wanted.mean())
    light = wanted[tuple(lit.T)]
    counts = (light / share).round().clip(1).astype(int)
    pixel = np.repeat(np.arange(len(lit)), counts)
    from_middle = np.arange(counts.sum()) - (np.cumsum(counts) - (counts + 1) / 2)[pixel]
    offsets = np.column_stack([from_middle / counts[pixel], (GOLDEN * from_middle + 0.5) % 1 - 0.5])
    points = lit[pixel] + 0.5 + max(1 - 2 * blur, NARROWEST) * offsets
    return Spots(points / wanted.shape, (light / counts)[pixel] / light.sum())
