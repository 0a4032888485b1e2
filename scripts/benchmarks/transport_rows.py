"""The figures of transport, beside their targets."""

import importlib.util
from itertools import pairwise

from rows import job, ratio, row

PICTURES = ("from picture", "to picture")
# Cells along a side, for ten times the nodes from each to the next.
SIDES = (80, 255, 809)


def transport() -> None:
    for case in ("wavy", *PICTURES):
        t = job("transport_jobs.against_poisson", case)
        figure = ratio(t["ours"], t["poisson"])
        met = t["ours"] <= 6 * t["poisson"]
        row(f"transport against Poisson, {case}", figure, "at most 6x", met)


def pot() -> None:
    if not importlib.util.find_spec("ot"):
        row("POT", "not installed; run: scripts/run pip install POT")
        return
    theirs = job("transport_jobs.pot", 64)
    ours = job("transport_jobs.race", theirs["largest"], theirs["mean"])
    figure = f"{ratio(theirs['seconds'], ours['seconds'])}, on {(ours['n'] + 1) ** 2} nodes"
    met = theirs["seconds"] >= 20 * ours["seconds"]
    row("sooner than POT with 4,096 points", figure, "at least 20x", met)
    for name, key in (("largest", "largest"), ("root-mean-square", "mean")):
        row(f"  the map's {name} error", f"{ours[key]:.1e} against {theirs[key]:.1e}")


def picture() -> None:
    for case in PICTURES:
        t = job("transport_jobs.with_memory", case, 1000, 1)
        figure = f"{t['peak'] / 1e9:.2f} GB, {t['seconds']:.3g} s, {t['steps']} Newton steps"
        row(f"a million nodes, {case}", figure, "at most 8 GB", t["peak"] <= 8e9)


def text() -> None:
    t = job("transport_jobs.against_poisson", "to text")
    met = t["ours"] <= 15 * t["poisson"]
    row("transport against Poisson, to text", ratio(t["ours"], t["poisson"]), "at most 15x", met)


def pysdot() -> None:
    if not importlib.util.find_spec("pysdot"):
        row("pysdot", "not installed; run: scripts/run pip install pysdot==0.2.16")
        return
    t = job("transport_jobs.pysdot", 32)
    met = t["theirs"] >= 30 * t["ours"]
    row("sooner than pysdot with 1,024 points", ratio(t["theirs"], t["ours"]), "at least 30x", met)
    row("  the masses' summed error", "{our error:.1e} against {their error:.1e}".format(**t))


def _growth(case: str, sides: tuple[int, ...], time: int, memory: int) -> None:
    runs = [job("transport_jobs.with_memory", case, n, 1 if n > 500 else 3) for n in sides]
    for small, large in pairwise(runs):
        measure = f"{case}, {large['nodes']:,} nodes against {small['nodes']:,}"
        figure = f"{ratio(large['seconds'], small['seconds'])}, {large['steps']} Newton steps"
        row(measure, figure, f"at most {time}x", large["seconds"] <= time * small["seconds"])
        growth = large["added"] / small["added"]
        figure = f"{growth:.2f}x ({large['added'] / 1e6:.0f} MB / {small['added'] / 1e6:.0f} MB)"
        row("  the memory that it adds", figure, f"at most {memory}x", growth <= memory)


def transport_growth() -> None:
    _growth("wavy", SIDES, time=20, memory=15)


def cells_growth() -> None:
    _growth("to text", SIDES, time=15, memory=11)
