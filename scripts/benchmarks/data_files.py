"""What holes in a grid add to the time for reading it."""

import tempfile
from pathlib import Path

from rows import job, ratio, row


def masked_grid() -> None:
    t = job("data_files.masked_and_full", 1000)
    met = t["masked"] <= 5 * t["full"]
    row("1,000² grid, with holes against full", ratio(t["masked"], t["full"]), "at most 5x", met)


def masked_and_full(count: int) -> dict[str, float]:
    import firedrake as fd
    import numpy as np
    from timing import best

    from firedrake_ma import domains, load_field

    V = fd.FunctionSpace(domains.disk(h=0.01), "CG", 1)
    x, y = np.meshgrid(*[np.linspace(-1, 1, count)] * 2, indexing="ij")
    with tempfile.TemporaryDirectory() as folder:
        full, masked = Path(folder, "full.npy"), Path(folder, "masked.npy")
        np.save(full, 2 + x)
        np.save(masked, np.where(np.hypot(x, y) < 1, 2 + x, np.nan))
        return best(3, full=lambda: load_field(full, V), masked=lambda: load_field(masked, V))
