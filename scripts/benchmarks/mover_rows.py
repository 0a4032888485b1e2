"""The figures of mesh movement, beside their targets."""

from rows import job, ratio, row

# The shape, the cells across it, and the ring's a, b, R and centre; then the most Poisson solves
# that a later move may cost.
CASES = {
    ("square", 80, 5, 30, 0.3, 0.5): 6,
    ("square", 80, 10, 200, 0.25, 0.5): 6,
    ("L", 40, 10, 15, 0.6, (-0.1, 0.1)): 5,
    ("L", 160, 10, 15, 0.6, (-0.1, 0.1)): 5,
}
FIRST = 20


def move() -> None:
    for case, later in CASES.items():
        t = job("mover_jobs.move", *case)
        row(f"{case[0]}, {t['nodes']:,} nodes, the ring {case[2:5]}", "")
        for key, most in (("first", FIRST), ("later", later)):
            figure = ratio(t[key], t["poisson"])
            met = t[key] <= most * t["poisson"]
            row(f"  {key} move against Poisson", figure, f"at most {most}x", met)
