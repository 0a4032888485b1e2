"""Where the beam, the solid and the screen are, and the slope that sends a ray to a point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..errors import DataError

# A mirror meets its beam at 45°, so that the screen stands clear of it.
FOLDED_BEAM = np.array([1, 0, -1]) / 2**0.5
# A face as steep as this sends a ray off at its own angle, so a steeper one could meet it again.
STEEPEST_MIRROR = math.radians(15)


@dataclass(frozen=True)
class Layout:
    """The picture is `width` by `height`, at z = `distance`. A mirror has no `index`."""

    width: float
    height: float
    distance: float
    thickness: float
    index: float | None
    is_round: bool

    def __post_init__(self) -> None:
        if self.index is not None and self.index <= 1:
            raise DataError(
                f"the index must be above 1, not {self.index:g}, for the lens to bend light as "
                "glass does; acrylic has 1.49"
            )
        if self.distance <= self.thickness:
            raise DataError(
                f"the distance, {self.distance:g} mm, is measured from the flat face, so it must "
                f"be more than the thickness, {self.thickness:g} mm"
            )
        if self.index is None and self.distance < self.width:
            raise DataError(
                f"a screen at {self.distance:g} mm could stand in the mirror's beam; make the "
                f"distance at least the width, {self.width:g} mm"
            )

    @property
    def kind(self) -> str:
        return "mirror" if self.index is None else "lens"

    @property
    def beam(self) -> Floats:
        """The direction in which the light comes."""
        return FOLDED_BEAM if self.index is None else np.array([0.0, 0.0, 1.0])

    @property
    def box(self) -> Floats:
        """The lowest and the highest corner (2, 2) of the flat face."""
        sides = np.array([self.width, self.width if self.is_round else self.height])
        return (np.array([self.width, self.height]) + np.outer([-1, 1], sides)) / 2

    @property
    def screen(self) -> Floats:
        """The lowest and the highest corner (2, 2) of the picture."""
        left = self.distance if self.index is None else 0
        return np.array([(left, 0), (left + self.width, self.height)])

    @property
    def gain(self) -> Floats:
        """How far a small slope moves a ray on the screen, along x and along y."""
        per_length = (-4, -2) if self.index is None else (self.index - 1,) * 2
        return (self.distance - self.thickness) * np.array(per_length)

    @property
    def steepest(self) -> float:
        """The slope at which light no longer gets away from the face."""
        return math.tan(STEEPEST_MIRROR if self.index is None else math.asin(1 / self.index))

    def record(self) -> dict[str, Any]:
        """For a summary."""
        names = ("kind", "width", "height", "distance", "thickness", "index")
        arrays = {name: getattr(self, name).tolist() for name in ("box", "screen", "beam")}
        return {name: getattr(self, name) for name in names} | {"round": self.is_round} | arrays

    def slopes(self, starts: Floats, heights: Floats, ends: Floats) -> Floats:
        """∇z (count, 2) that sends the rays at `starts` to `ends`; infinite where none can.

        By either law, the normal lies along n d − t, for the directions d before and t after.
        """
        rays = np.column_stack([ends - starts, self.distance - heights])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        normals = (self.index or 1) * self.beam - rays
        is_possible = rays[:, 2:] > (1 / self.index if self.index else 0)
        return np.where(is_possible, -normals[:, :2] / normals[:, 2:], np.inf)

    def exposure(self, slopes: Floats) -> Floats:
        """The light on a unit of area in x and y. A face that leans to a slanted beam gets more."""
        return 1 - slopes @ self.beam[:2] / self.beam[2]

    def too_near(self, reach: float) -> DataError:
        """For rays that must be moved by up to `reach` on the screen."""
        if self.index is None:
            fate, bend = "the mirror could shade itself", 2 * STEEPEST_MIRROR
            cure = "a smaller width"
        else:
            fate, bend = "light would be totally reflected", math.acos(1 / self.index)
            cure = "a smaller width or a higher index"
        # Half the largest bend leaves room for the relief, which brings the face nearer.
        enough = max(self.thickness + reach / math.tan(bend / 2), 1.5 * self.distance)
        unit = 10 ** math.floor(math.log10(enough) - 1)
        return DataError(
            f"the screen is too near: at a distance of {self.distance:g} mm {fate}; try a "
            f"distance of {math.ceil(enough / unit) * unit:g} mm or more, or {cure}"
        )
