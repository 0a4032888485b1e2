"""An acrylic lens that casts white text on black. It writes lens/lens.stl and lens/lens.png."""

import numpy as np
from firedrake.petsc import PETSc
from PIL import Image, ImageDraw, ImageFont

from firedrake_ma import optics

picture = Image.new("L", (128, 64))
font = ImageFont.load_default(size=36)
ImageDraw.Draw(picture).text((64, 32), "Monge", fill=255, font=font, anchor="mm")

triangles = PETSc.Options().getInt("triangles", 990_000)
lens = optics.lens(np.asarray(picture) / 255, width=80, distance=250, triangles=triangles)
lens.save("lens")
PETSc.Sys.Print(
    f"{lens.misplaced:.1%} of the light is misplaced, by {lens.relief:.1f} mm of relief"
)
