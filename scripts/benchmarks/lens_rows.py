"""The figures of lenses and mirrors, beside their targets."""

from rows import job, row

# The picture, its pixels across, and whether to make a mirror.
CASES = [
    ("text", 128, False),
    ("text", 128, True),
    ("photograph", 128, False),
    ("photograph", 256, False),
]
MISPLACED = 0.03
SECONDS = 60


def lens() -> None:
    for case in CASES:
        made = job("lens_jobs.design", *case)
        figure = "{misplaced:.1%} misplaced, {relief:.1f} mm deep, {seconds:.0f} s".format(**made)
        met = made["misplaced"] <= MISPLACED and made["seconds"] <= SECONDS
        target = f"at most {MISPLACED:.0%} and {SECONDS} s"
        row(f"{made['kind']}, {case[0]}, {case[1]} pixels", figure, target, met)
