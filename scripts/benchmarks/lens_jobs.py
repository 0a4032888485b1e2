"""Designs a lens or a mirror for one of two pictures."""

import numpy as np
from matplotlib import cbook
from PIL import Image, ImageDraw, ImageFont

from firedrake_ma import optics


def _picture(subject: str, pixels: int) -> Image.Image:
    if subject == "text":
        image = Image.new("L", (512, 512))
        font = ImageFont.load_default(size=128)
        ImageDraw.Draw(image).multiline_text((256, 256), "Monge\nAmpere", 255, font, "mm")
    else:
        portrait = Image.open(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False))
        image = portrait.convert("L").crop((0, 0, 512, 512))
    return image.reduce(512 // pixels)


def design(subject: str, pixels: int, mirror: bool) -> dict:
    picture = np.asarray(_picture(subject, pixels)) / 255
    return optics.lens(picture, mirror=mirror, progress=False).summary
