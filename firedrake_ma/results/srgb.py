"""Between the values that a picture stores and amounts of light, both from 0 to 1."""

import numpy as np

from ..core.arrays import Floats

# What the eye gets from the light of red, green and blue.
LUMINANCE = (0.2126, 0.7152, 0.0722)


def decoded(values: Floats) -> Floats:
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def encoded(light: Floats) -> Floats:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def grey(colours: np.ndarray, white: int) -> Floats:
    """The greys that give as much light as `colours` (..., 3), whole numbers up to `white`."""
    table = decoded(np.arange(white + 1) / white)
    light = np.zeros(colours.shape[:-1])
    for channel, weight in enumerate(LUMINANCE):
        light += (weight * table)[colours[..., channel]]
    return encoded(light).clip(0, 1)
