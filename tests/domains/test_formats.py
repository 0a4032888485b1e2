"""Other programs' mesh formats are read whole, or refused with the reason."""

import gzip
import importlib.util

import firedrake as fd
import meshio
import numpy as np
import pytest
import pyvista
from common import points, space
from gmsh_files import write
from tagging import sorted_points

from firedrake_ma import MeshError, domains
from firedrake_ma.geometry.triangulation import Triangulation

CORNERS = np.array([(0.0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
SQUARE = meshio.Mesh(CORNERS, [("triangle", np.array([(0, 1, 2), (0, 2, 3)]))])


def summary(path):
    """The count of nodes, and the area or volume."""
    mesh = domains.load(path)
    return len(points(mesh)), round(Triangulation(space(mesh)).volumes.sum(), 4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.unv", {"dim": 3}),
        ("a.med", {"dim": 3}),
        ("free.bdf", {"BdfFieldFormat": 0}),
        ("small.nas", {"dim": 3}),
        ("large.bdf", {"BdfFieldFormat": 2}),
        ("a.inp", {"dim": 3}),
    ],
)
def test_exports_of_gmsh_are_read_whole(tmp_path, name, options):
    plain = write(tmp_path / "plain.msh", dim=options.get("dim", 2))
    assert summary(write(tmp_path / name, **options)) == summary(plain)


@pytest.mark.parametrize("suffix", ["bdf", "med", "dat", "su2"])
def test_exports_of_meshio_are_read_whole(tmp_path, suffix):
    flat = CORNERS[:, :2] if suffix == "su2" else CORNERS
    meshio.write_points_cells(tmp_path / f"a.{suffix}", flat, SQUARE.cells)
    assert summary(tmp_path / f"a.{suffix}") == (4, 1)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_comments_before_a_binary_msh_change_nothing(tmp_path, version):
    plain = write(tmp_path / "plain.msh", Binary=1, MshFileVersion=version)
    path = tmp_path / "commented.msh"
    path.write_bytes(b"$Comments\r\nmine \r\n$EndComments\r\n" * 2 + plain.read_bytes())
    assert np.array_equal(points(domains.load(path)), points(domains.load(plain)))


@pytest.mark.parametrize("header", [b"4 1 8", b"4.0 1 8"])
def test_binary_msh_4_0(tmp_path, header):
    path = tmp_path / "old.msh"
    meshio.gmsh.write(path, SQUARE, "4.0", binary=True)
    path.write_bytes(path.read_bytes().replace(b"4.0 1 8", header))
    assert summary(path) == (4, 1)


def test_time_series_gives_its_mesh(tmp_path):
    with meshio.xdmf.TimeSeriesWriter(tmp_path / "steps.xdmf", data_format="XML") as series:
        series.write_points_cells(SQUARE.points, SQUARE.cells)
        series.write_data(0.0, point_data={"u": np.zeros(4)})
    assert summary(tmp_path / "steps.xdmf") == (4, 1)


def test_pieces_of_a_vtu_are_joined(tmp_path):
    texts = []
    for shift in (0, 1):
        piece = meshio.Mesh(CORNERS + (shift, 0, 0), SQUARE.cells)
        piece.write(tmp_path / "piece.vtu", binary=False)
        texts.append((tmp_path / "piece.vtu").read_text())
    first, _, _ = texts[0].partition("</UnstructuredGrid>")
    _, _, second = texts[1].partition("<UnstructuredGrid>")
    (tmp_path / "both.vtu").write_text(first + second)
    assert summary(tmp_path / "both.vtu") == (6, 2)


DATA_SETS = {
    "quads.vtk": lambda: pyvista.Plane(i_size=2, j_size=2, i_resolution=2, j_resolution=2),
    "strips.vtp": lambda: DATA_SETS["quads.vtk"]().triangulate().strip(),
    "pixels.vti": lambda: pyvista.ImageData(dimensions=(3, 3, 1)),
    "blocks.vtm": lambda: pyvista.MultiBlock(
        [pyvista.ImageData(dimensions=(2, 3, 1), origin=(x, 0, 0)) for x in (0, 1)]
    ),
}


@pytest.mark.parametrize("name", DATA_SETS)
def test_every_kind_of_vtk_data_set(tmp_path, name):
    DATA_SETS[name]().save(tmp_path / name)
    assert summary(tmp_path / name) == (9, 4)


@pytest.mark.parametrize(("family", "degree", "dim"), [("CG", 1, 2), ("CG", 2, 3), ("DG", 1, 2)])
def test_firedrakes_own_output(tmp_path, family, degree, dim):
    mesh = fd.UnitSquareMesh(3, 3) if dim == 2 else fd.UnitCubeMesh(2, 2, 2)
    fd.VTKFile(tmp_path / "u.pvd").write(fd.Function(fd.FunctionSpace(mesh, family, degree)))
    assert summary(tmp_path / "u.pvd") == (len(sorted_points(mesh)), 1)


NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
ELEMENTS = "*Element, type=CPS3\n1, 1, 2, 3\n2, 1, 3, 4\n"
PART = f"*Part, name=P\n{NODES}{ELEMENTS}*End Part\n"
INSTANCE = "*Instance, name=I, part=P\n{}*End Instance\n"
GRIDS = "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,0,1.,1.,0.\nGRID,4,,0.,1.,0.\n"
BULK = GRIDS + "CTRIA3,1,1,1,2,3\nCTRIA3,2,1,1,3,4\nENDDATA\n"
WHOLE = {
    "part.inp": PART + INSTANCE.format(""),
    "comment.inp": NODES + ELEMENTS.replace("\n2,", "\n** the other half\n2,"),
    "tables.inp": NODES.replace("\n3,", "\n*NODE, NSET=top\n3,") + ELEMENTS,
    "include.inp": "*Include, input=nodes.txt\n" + ELEMENTS,
    "plain.bdf": BULK,
}


@pytest.mark.parametrize("name", WHOLE)
def test_input_decks_are_read_whole(tmp_path, name):
    (tmp_path / "nodes.txt").write_text(NODES)
    (tmp_path / name).write_text(WHOLE[name])
    assert summary(tmp_path / name) == (4, 1)


FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex {}\nvertex {}\nendloop\nendfacet\n"
FACETS = FACET.format("1 0 0", "1 1 0") + FACET.format("1 1 0", "0 1 0")
RESAVED = {
    "a.off": "OFF\n# carré\n4 2 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n3 0 1 2\n3 0 2 3\n",
    "a.inp": "*Heading\ncarré\n" + NODES + ELEMENTS,
    "a.stl": f"solid carré\n{FACETS} \nendsolid\n\n\n",
}


@pytest.mark.parametrize("name", RESAVED)
def test_code_page_and_empty_lines_change_nothing(tmp_path, name):
    (tmp_path / name).write_text(RESAVED[name], encoding="cp1252", newline="\r\n")
    assert summary(tmp_path / name) == (4, 1)


NETGEN = (
    "# Generated by NETGEN\nmesh3d\ndimension\n2\ngeomtype\n0\n\nfacedescriptors\n1\n1 0 0 1 1\n"
    "# surfnr bcnr\nsurfaceelements\n2\n 2 1 0 0 3 1 2 3\n 2 1 0 0 3 1 3 4\nvolumeelements\n0\n"
    "edgesegmentsgi3\n1\n 1 2 -1 -1 0 1 0\npoints\n4\n 0 0 0\n 1 0 0\n 1 1 0\n 0 1 0\n"
    "edgedescriptors\n1\n1 1 0 0 0 -1 1 0 bottom\nface_transparencies\n1\n1 1\nendmesh\n\npoints\n"
)


@pytest.mark.parametrize(("name", "pack"), [("a.vol", bytes), ("a.vol.gz", gzip.compress)])
def test_netgens_newer_sections_are_passed_over(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(NETGEN.encode()))
    assert summary(tmp_path / name) == (4, 1)


ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
REFUSED = {
    "moved.inp": (PART + INSTANCE.format("2., 0., 0.\n"), "assembly"),
    "twice.inp": (PART + 2 * INSTANCE.format(""), "assembly"),
    "parts.inp": (2 * PART + INSTANCE.format(""), "assembly"),
    "copied.inp": (NODES + "*NCOPY, CHANGE NUMBER=4\n" + ELEMENTS, "NCOPY"),
    "polar.inp": (NODES.replace("Node", "Node, system=C") + ELEMENTS, "SYSTEM"),
    "loop.inp": ("*Include, input=loop.inp\n", "includes itself"),
    "type.inp": (
        NODES + ELEMENTS.replace("CPS3", "XYZ3"),
        "type not available: XYZ3.*save it as .msh",
    ),
    "include.bdf": ("INCLUDE 'more.bdf'\n" + BULK, "INCLUDE"),
    "local.bdf": (BULK.replace("GRID,3,0", "GRID,3,5"), "local coordinate system"),
    "dropped.bdf": (BULK.replace("CTRIA3,2", "CTRIAX,2"), "2 elements, and only 1"),
    "cut.bdf": (GRIDS + "CTRIA3,1,1,1,2,3\n", "no ENDDATA"),
    "cut.vol": (NETGEN.partition("edgedescriptors")[0], "no endmesh"),
    "zones.dat": ('VARIABLES = "X", "Y"\n' + 2 * ZONE, "several zones"),
    "other.vtk": ("solid\n", "read it: Unrecognized file type: solid"),
    "notes.docx": ("text", "Could not deduce file format"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_no_reader_gets_whole_is_refused_with_the_reason(tmp_path, name):
    text, reason = REFUSED[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(MeshError, match=reason) as caught:
        domains.load(tmp_path / name)
    assert "damaged" not in str(caught.value)


def test_missing_package_is_named(tmp_path):
    if importlib.util.find_spec("netCDF4"):
        pytest.skip("netCDF4 is installed")
    (tmp_path / "a.exo").write_bytes(b"CDF\x01" + bytes(28))
    with pytest.raises(MeshError, match="package netCDF4 is needed"):
        domains.load(tmp_path / "a.exo")


def test_no_script_runs_beside_or_in_place_of_a_mesh(tmp_path):
    program = f'Printf("ran") > "{tmp_path}/ran";\n'
    for name in ("a.msh", "a.unv", "a.step"):
        (tmp_path / f"{name}.opt").write_text(program)
        domains.load(write(tmp_path / name))
    (tmp_path / "b.msh").write_text(program + "// $EndElements\n")
    with pytest.raises(MeshError, match="not a gmsh mesh"):
        domains.load(tmp_path / "b.msh")
    assert not (tmp_path / "ran").exists()
