"""A photograph as dots of one size, each of which stands for the same amount of ink.

The ink is shared out among the dots, and each dot moves to the centre of its share. A few rounds
of that spread them evenly. Give your own photograph with -picture FILE.
"""

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
from firedrake.petsc import PETSc
from matplotlib import cbook
from PIL import Image, ImageOps

from firedrake_ma import load_field, transport_points

options = PETSc.Options()
path = options.getString("picture", str(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)))
count = options.getInt("dots", 20_000)
with Image.open(path) as image:
    width, height = ImageOps.exif_transpose(image).size

# One rectangle will do for a mesh: the picture keeps its own pixels.
page = fd.RectangleMesh(1, 1, width, height)
ink = (1 - load_field(path, fd.FunctionSpace(page, "CG", 1))) ** 3

dots = np.random.default_rng(0).random((count, 2)) * (width, height)
for _ in range(options.getInt("rounds", 6)):
    plan = transport_points(dots, 1, page, ink)
    dots = plan.centroids
PETSc.Sys.Print(f"{count} dots; the ink moves {plan.distance:.2f} pixels to reach them")

if page.comm.rank == 0:
    figure, axes = plt.subplots(figsize=(6, 6 * height / width), layout="constrained")
    axes.scatter(*dots.T, s=60_000 / count, color="black", linewidths=0)
    axes.set(aspect="equal", xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    figure.savefig("stippling.png", dpi=200)
    plt.close(figure)
