"""Tags on facets and cells: read from files, given to shapes, and saved again."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from gmsh_files import write
from mpi4py import MPI
from tagging import measures, sorted_points, tagged_points

from firedrake_ma import MeshError, domains
from firedrake_ma.domains import named
from firedrake_ma.domains.writing import write_msh


def at_x(made, x):
    """The lines or faces in the plane of this x."""
    found = made.getEntitiesInBoundingBox(x - 0.01, -1, -1, x + 0.01, 2, 2, made.getDimension() - 1)
    return [tag for _, tag in found]


def apart(made):
    made.addPhysicalGroup(2, [1], 7)
    made.addPhysicalGroup(2, [2], 8)
    made.addPhysicalGroup(1, at_x(made, 0), 3)
    made.addPhysicalGroup(1, at_x(made, 1), 5)


def overlapping(made):
    apart(made)
    made.addPhysicalGroup(2, [1, 2], 9)
    made.addPhysicalGroup(1, at_x(made, 0) + at_x(made, 1.5), 4)


def then(*changes):
    return lambda made: [change(made) for change in changes]


APART = {("cell", 7): 1, ("cell", 8): 0.5, ("exterior_facet", 3): 1, ("interior_facet", 5): 1}
OVERLAPPING = APART | {("cell", 9): 1.5, ("exterior_facet", 4): 2}
FORMS = {
    "4.1": {},
    "2.2": {"MshFileVersion": 2.2},
    "2.2 binary": {"MshFileVersion": 2.2, "Binary": 1},
    "4.0": {"MshFileVersion": 4.0},
    "quadrilaterals": {"change": then(overlapping, lambda made: made.mesh.recombine())},
    "order 2": {"change": then(overlapping, lambda made: made.mesh.setOrder(2))},
    "partitioned": {"change": then(overlapping, lambda made: made.mesh.partition(3))},
}


@pytest.mark.parametrize("form", FORMS)
def test_overlapping_groups_are_all_kept(tmp_path, form):
    path = write(tmp_path / "mesh.msh", **{"change": overlapping} | FORMS[form])
    assert measures(domains.load(path)) == OVERLAPPING


@pytest.mark.parametrize("suffix", ["vtk", "unv", "med"])
def test_other_formats_of_gmsh_keep_their_tags(tmp_path, suffix):
    assert measures(domains.load(write(tmp_path / f"mesh.{suffix}", apart))) == APART


@pytest.mark.parametrize("suffix", ["msh", "xdmf", "vtu"])
def test_tags_of_single_elements_survive_conversion(tmp_path, suffix):
    mesh = meshio.read(write(tmp_path / "plain.msh", apart), "gmsh")
    tags = mesh.cell_data["gmsh:physical"]
    # One entity holds all the elements, whatever their tags.
    fields = {"gmsh:physical": tags, "gmsh:geometrical": [np.ones_like(part) for part in tags]}
    path = tmp_path / f"converted.{suffix}"
    meshio.Mesh(mesh.points, mesh.cells, cell_data=fields).write(
        path, "gmsh22" if suffix == "msh" else None
    )
    assert measures(domains.load(path)) == APART


def test_sides_of_squares_and_cubes_are_numbered_as_in_firedrake(dim):
    mesh, _ = named.make("square" if dim == 2 else "cube", 0.4)
    theirs = fd.UnitSquareMesh(1, 1) if dim == 2 else fd.UnitCubeMesh(1, 1, 1)
    for tag in range(1, 2 * dim + 1):
        found, wanted = tagged_points(mesh, tag), tagged_points(theirs, tag)
        assert np.allclose(found.min(axis=0), wanted.min(axis=0))
        assert np.allclose(found.max(axis=0), wanted.max(axis=0))


# For each tag in turn, a direction in which the middle of that side lies.
SIDES = {
    "polygon": (lambda: domains.polygon([(0, 1), (1, -1), (-1, -1)], h=0.5), [0, -90, 180]),
    "lens": (lambda: domains.lens(h=0.3), [180, 0]),
    "reuleaux": (lambda: domains.reuleaux(h=0.3), [-90, 30, 150]),
    "disks": (lambda: domains.disk_intersection([(0, 1), (0, -1)], 1.5, h=0.3), [-90, 90]),
}


@pytest.mark.parametrize("name", SIDES)
def test_sides_are_numbered_in_the_documented_order(name):
    make, degrees = SIDES[name]
    mesh = make()
    for tag, angle in enumerate(np.radians(degrees), start=1):
        middle = tagged_points(mesh, tag).mean(axis=0)
        assert np.allclose(middle / np.linalg.norm(middle), [np.cos(angle), np.sin(angle)])


def test_round_shapes_have_one_side_and_one_region(dim):
    mesh = domains.ellipse(0.5, 1, h=0.4) if dim == 2 else domains.ellipsoid(1, 0.6, 0.8, h=0.5)
    assert np.array_equal(tagged_points(mesh, 1), tagged_points(mesh, "on_boundary"))
    assert measures(mesh)["cell", 1] == pytest.approx(fd.assemble(1 * fd.dx(mesh)))


@pytest.mark.parallel([1, 3])
def test_tags_and_moved_nodes_come_back_from_a_saved_mesh(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    if MPI.COMM_WORLD.rank == 0:
        write(folder / "first.msh", overlapping)
    plate = domains.load(folder / "first.msh")
    assert measures(plate) == OVERLAPPING
    for mesh in (plate, domains.box(1, 2, 3, h=0.8), fd.UnitSquareMesh(3, 3)):
        mesh.coordinates.dat.data[:] *= np.pi
        write_msh(mesh, folder / "saved.msh")
        ours, firedrakes = domains.load(folder / "saved.msh"), fd.Mesh(str(folder / "saved.msh"))
        assert np.array_equal(sorted_points(ours), sorted_points(mesh))
        assert np.array_equal(sorted_points(firedrakes), sorted_points(mesh))
        wanted = measures(mesh)
        assert measures(ours) == wanted
        # By default PETSc reads one tag for each cell.
        wanted.pop(("cell", 9), None)
        assert measures(firedrakes) == wanted
    with pytest.raises(MeshError, match="cannot be written"):
        write_msh(plate, folder / "absent" / "saved.msh")


def test_saved_cells_are_positive_and_need_no_tags(tmp_path):
    write_msh(domains.load(write(tmp_path / "plain.msh", dim=3)), tmp_path / "saved.msh")
    saved = meshio.read(tmp_path / "saved.msh", "gmsh")
    corners = saved.points[saved.cells_dict["tetra"]]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fd.UnitCubeMesh(1, 1, 1, hexahedral=True), "quadrilaterals or tetrahedra"),
        (lambda: fd.UnitIcosahedralSphereMesh(degree=2), "linear"),
    ],
)
def test_mesh_that_would_not_come_back_is_not_saved(tmp_path, make, message):
    (tmp_path / "saved.msh").write_text("earlier")
    with pytest.raises(MeshError, match=message):
        write_msh(make(), tmp_path / "saved.msh")
    assert (tmp_path / "saved.msh").read_text() == "earlier"
