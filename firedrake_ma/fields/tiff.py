"""What a TIFF's tags say about its numbers, where Pillow does not heed them."""

import io
import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from PIL import TiffImagePlugin as plugin

from ..core.arrays import Floats

UNSIGNED, SIGNED, FLOAT = 1, 2, 3
WHITE_IS_ZERO, BLACK_IS_ZERO = 0, 1
GDAL_NO_DATA, PIXEL_SCALE, TIE_POINT = 42113, 33550, 33922
# By sample format and bits: Pillow's mode, its name for the layout in which libtiff hands the
# samples over, and the type that the bits of the result really have.
DEPTHS = {
    (SIGNED, 8): ("L", "L", "i1"),
    (UNSIGNED, 12): ("I;16", "I;12", "<u2"),
    (UNSIGNED, 16): ("I;16", "I;16N", "<u2"),
    (SIGNED, 16): ("I;16", "I;16N", "<i2"),
    (FLOAT, 16): ("I;16", "I;16N", "<f2"),
    (UNSIGNED, 32): ("I", "I;32N", "u4"),
    (SIGNED, 32): ("I", "I;32NS", "i4"),
    (FLOAT, 32): ("F", "F;32NF", "f4"),
    (FLOAT, 64): ("F", "F;64NF", "f4"),
}
WHITE_16_BITS = 65535


@contextmanager
def all_depths() -> Iterator[None]:
    """Let Pillow open grey TIFFs of all DEPTHS, and decode every TIFF by libtiff.

    Left alone it lacks some depths, swaps the bytes of compressed big-endian files twice, and
    takes colour planes of 16 bits for 8.
    """
    before = plugin.OPEN_INFO, plugin.READ_LIBTIFF
    kinds = itertools.product((plugin.II, plugin.MM), (WHITE_IS_ZERO, BLACK_IS_ZERO), DEPTHS)
    plugin.READ_LIBTIFF = True
    plugin.OPEN_INFO = plugin.OPEN_INFO | {
        (order, meaning, (form,), 1, (bits,), ()): DEPTHS[form, bits][:2]
        for order, meaning, (form, bits) in kinds
    }
    try:
        yield
    finally:
        plugin.OPEN_INFO, plugin.READ_LIBTIFF = before


def _depth(image: Any) -> tuple[int, int]:
    form = image.tag_v2.get(plugin.SAMPLEFORMAT, (UNSIGNED,))[0]
    return form, image.tag_v2.get(plugin.BITSPERSAMPLE, (1,))[0]


def is_deep_grey(image: Any) -> bool:
    return len(image.getbands()) == 1 and _depth(image) in DEPTHS


def no_data(image: Any) -> float | None:
    text = image.tag_v2.get(GDAL_NO_DATA)
    return float(text) if text else None


def levels(image: Any, doubts: list[str]) -> Floats:
    """The rows of a deep grey TIFF: brightness, or else its own numbers. NaN is no data."""
    form, bits = _depth(image)
    stored = np.asarray(image).view(DEPTHS[form, bits][2])
    values = stored.astype(float)
    if (mark := no_data(image)) is not None:
        # The mark is text, and has to be rounded as the samples were.
        values[stored == (stored.dtype.type(mark) if form == FLOAT else mark)] = np.nan
    values[np.isinf(values)] = np.nan
    if form == FLOAT or (values < 0).any() or (values > WHITE_16_BITS).any() or bits == 8:
        return values
    if form == UNSIGNED and bits <= 16:
        values /= 2**bits - 1
    else:
        values /= WHITE_16_BITS
        doubts.append(
            f"its whole numbers are read as brightness, with {WHITE_16_BITS} for white; if they "
            f"are values, multiply by {WHITE_16_BITS}, or save them as floats"
        )
    is_inverted = image.tag_v2.get(plugin.PHOTOMETRIC_INTERPRETATION) == WHITE_IS_ZERO
    return 1 - values if is_inverted else values


def bands(image: Any) -> int:
    return image.tag_v2.get(plugin.SAMPLESPERPIXEL, 1)


def is_deep_colour(image: Any) -> bool:
    return image.mode == "RGB" and _depth(image) == (UNSIGNED, 16)


def colours(image: Any) -> np.ndarray:
    """Red, green and blue (rows, columns, 3) as whole numbers, with all their 16 bits.

    Pillow keeps each sample's high byte. Told the wrong byte order, it keeps the low one.
    """
    image.fp.seek(0)
    twin: Any = plugin.TiffImageFile(io.BytesIO(image.fp.read()))
    twin.seek(image.tell())
    (tile,) = twin.tile
    layout, *others = tile.args
    wrong = layout[:-1] + ("B" if sys.byteorder == "little" else "L")
    twin.tile = [tile._replace(args=(wrong, *others))]
    return 256 * np.asarray(image).astype(np.uint16) + np.asarray(twin)


def corners(image: Any) -> Floats | None:
    """The lowest and the highest corner (2, 2) of a GeoTIFF, in its own coordinates."""
    try:
        i, j, _, x, y, *_ = image.tag_v2[TIE_POINT]
        dx, dy, *_ = image.tag_v2[PIXEL_SCALE]
    except (KeyError, TypeError, ValueError):
        return None
    left, top = x - i * dx, y + j * dy
    return np.array([(left, top - image.height * dy), (left + image.width * dx, top)])
