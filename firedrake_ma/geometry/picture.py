"""A Function that was loaded from a picture, and still knows its pixels."""

from typing import Any

import firedrake as fd
import numpy as np
from PIL import Image

from ..core import parallel
from ..core.arrays import Floats

# A larger picture is averaged down to so many pixels. Each takes 500 bytes in a transport solve.
MOST_PIXELS = 2**20


def reduced(pixels: Floats) -> Floats:
    if pixels.size <= MOST_PIXELS:
        return np.ascontiguousarray(pixels)
    rows, columns = np.ceil(np.multiply(pixels.shape, (MOST_PIXELS / pixels.size) ** 0.5))
    image = Image.fromarray(np.ascontiguousarray(pixels, dtype=np.float32))
    return np.asarray(image.resize((int(columns), int(rows)), Image.Resampling.BOX), dtype=float)


class Picture(fd.Function):
    """A P1 Function whose `pixels` (along x, along y) fill the `box` (2, 2), low corner first.

    They stand for it only while its values and its mesh are as they were loaded.
    """

    pixels: Floats
    box: Floats
    _as_loaded: Floats | None = None

    def remember(self, pixels: Floats, box: Floats) -> None:
        self.pixels = pixels
        self.box = box
        self._as_loaded = self._state()

    def _state(self) -> Floats:
        coordinates = self.function_space().mesh().coordinates
        return np.column_stack([self.dat.data_ro, coordinates.dat.data_ro])

    def is_as_loaded(self) -> bool:
        """Every rank calls this."""
        same = self._as_loaded is not None and np.array_equal(self._as_loaded, self._state())
        return not parallel.anywhere(self.function_space().mesh().comm, not same)

    @property
    def pixel_area(self) -> float:
        return float(np.ptp(self.box, axis=0).prod()) / self.pixels.size

    def brightness(self, points: Floats) -> Floats:
        """That of the pixel in which each of `points` lies."""
        shape = self.pixels.shape
        places = (points - self.box[0]) / np.ptp(self.box, axis=0) * shape
        return self.pixels.take(
            np.ravel_multi_index(tuple(places.astype(int).T), shape, mode="clip")
        )

    def copy(self, *arguments: Any, **keywords: Any) -> "Picture":
        twin = super().copy(*arguments, **keywords)
        for name in ("pixels", "box", "_as_loaded"):
            setattr(twin, name, getattr(self, name, None))
        return twin
