"""The largest mesh that is attempted. The parent process uses this too."""

# gmsh takes minutes and gigabytes for as many. A size that asks for more is mostly a slip.
NODES = 5_000_000
# Nodes per unit length, area and volume, at unit size.
DENSITY = {1: 1.0, 2: 1.155, 3: 0.75}
# gmsh's time grows as the square of the boundary nodes where few cells lie between them.
# So a domain that is fewer than THIN cells thick may have only so many.
THIN = 10
THIN_BOUNDARY_NODES = {2: 30_000, 3: 300_000}


def nodes_in(measure: float, dim: int, size: float) -> float:
    """About how many nodes a length, an area or a volume takes."""
    return DENSITY[dim] * measure / max(size, 1e-90) ** dim


def check_nodes(nodes: float, error: type[ValueError] = ValueError) -> None:
    if nodes > NODES:
        raise error(
            f"this size needs about {nodes:.2g} nodes, more than the limit of {NODES:,}; "
            "use a larger size"
        )


def check_thickness(
    dim: int, volume: float, surface: float, nodes: float, error: type[ValueError] = ValueError
) -> None:
    """`surface` is the measure of the boundary, and `nodes` the count on it."""
    limit = THIN_BOUNDARY_NODES[dim]
    if nodes <= limit:
        return
    spacing = (DENSITY[dim - 1] * surface / nodes) ** (1 / (dim - 1))
    thickness = 2 * volume / surface
    if thickness < THIN * spacing:
        raise error(
            f"it is too thin for this size: it needs about {nodes:.2g} nodes on its boundary, "
            f"more than the limit of {limit:,} for a domain under {THIN} cells thick; "
            "use a larger size, or stretch the domain"
        )
