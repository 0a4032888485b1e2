""".geo and CAD files give the mesh that their author meant."""

import re

import gmsh
import numpy as np
import pytest
from common import points, space
from gmsh_files import session, write
from tagging import measures, sorted_points

from firedrake_ma import MeshError, MongeAmpereWarning, domains
from firedrake_ma.geometry.triangulation import Triangulation

CAD = 'SetFactory("OpenCASCADE");\n'
DISK = CAD + "Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.3;\n"
INSET = (
    DISK + "Rectangle(2) = {-2, -2, 0, 4, 4}; BooleanFragments{ Surface{1, 2}; Delete; }{}\n"
    'Physical Surface("inner", 7) = {1}; Physical Curve(3) = Curve{:};\n'
)
SQUARE = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
GRID = SQUARE + "Transfinite Curve{1:4} = 4; Transfinite Surface{1};\n"
FIELD = 'Field[1] = MathEval; Field[1].F = "1e-5 + Sqrt((x-1)^2 + y^2) / 4"; Background Field = 1;'
SCRIPTS = {
    "part of the model": INSET,
    "save all": INSET + "Mesh.SaveAll = 1;",
    "scaled": DISK + "Mesh.ScalingFactor = 0.001;",
    "transfinite": GRID,
    "field": DISK + FIELD,
    "one of two solids": CAD
    + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1}; Coherence;"
    "Physical Volume(4) = {2}; Physical Surface(2) = Surface{:}; Mesh.MeshSizeMax = 0.5;",
}


def script(folder, text):
    (folder / "shape.geo").write_text(text + "\n")
    return folder / "shape.geo"


@pytest.mark.parametrize("name", SCRIPTS)
def test_geo_gives_the_mesh_that_gmsh_saves(tmp_path, name):
    path = script(tmp_path, SCRIPTS[name])
    with session():
        gmsh.open(str(path))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.write(str(tmp_path / "saved.msh"))
    ours, theirs = domains.load(path), domains.load(tmp_path / "saved.msh")
    assert np.array_equal(sorted_points(ours), sorted_points(theirs))
    assert measures(ours) == measures(theirs)


def test_groups_without_the_domain_give_the_whole_model_and_a_warning(tmp_path):
    with pytest.warns(MongeAmpereWarning, match="no Physical Surface"):
        mesh = domains.load(script(tmp_path, SQUARE + "Physical Curve(3) = {1, 2};"))
    assert measures(mesh) == {("exterior_facet", 3): 2}


def test_script_that_meshes_and_exits_keeps_its_own_mesh(tmp_path):
    assert len(points(domains.load(script(tmp_path, GRID + "Mesh 2; RefineMesh; Exit;")))) == 7**2


LAYERS = "Extrude{0, 0, 1}{ Surface{1}; Layers{2}; Recombine; }\n"
TAGS = 'Physical Surface("floor", 7) = {1};\n'
FIXED = {
    "transfinite": GRID + TAGS,
    "included": 'Include "grid.geo";\n' + TAGS,
    "OpenCASCADE": CAD + GRID + TAGS,
    "subdivided": SQUARE + TAGS + "Mesh.SubdivisionAlgorithm = 1;",
    "layers": GRID + LAYERS + TAGS + "Physical Volume(1) = {1};",
}


@pytest.mark.parametrize("name", FIXED)
def test_size_replaces_fixed_counts_and_keeps_the_tags(tmp_path, name):
    (tmp_path / "grid.geo").write_text(GRID)
    mesh = domains.load(script(tmp_path, FIXED[name]), h=0.12)
    assert Triangulation(space(mesh)).h == pytest.approx(0.12, rel=0.2)
    assert measures(mesh)["exterior_facet" if name == "layers" else "cell", 7] == 1


@pytest.mark.parametrize("h", [1e-4, lambda x: 1e-4 + abs(x[0]) / 100])
def test_size_is_in_the_units_of_the_scaled_mesh(tmp_path, h):
    mesh = domains.load(script(tmp_path, SCRIPTS["scaled"]), h=h)
    assert Triangulation(space(mesh)).h == pytest.approx(1e-4, rel=0.15)


def test_size_is_refused_where_a_script_only_merges_a_mesh(tmp_path):
    finished = write(tmp_path / "finished.msh")
    path = script(tmp_path, 'Merge "finished.msh";')
    assert len(points(domains.load(path))) == len(points(domains.load(finished)))
    with pytest.raises(MeshError, match="finished mesh"):
        domains.load(path, h=0.05)


def test_script_fills_a_merged_surface(tmp_path):
    write(tmp_path / "skin.stl", dim=3)
    path = script(tmp_path, 'Merge "skin.stl"; Surface Loop(1) = Surface{:}; Volume(1) = {1};')
    assert Triangulation(space(domains.load(path))).volumes.sum() == pytest.approx(1.5)


MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"


def converted(name, millimetres):
    return (
        f"( CONVERSION_BASED_UNIT('{name}',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );\n"
        f"#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({millimetres}),#9002);\n"
        f"#9002 = {MILLIMETRE}\n#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"
    )


UNITS = {
    "metre.step": (MILLIMETRE, MILLIMETRE.replace(".MILLI.", "$")),
    "decimetre.step": (MILLIMETRE, MILLIMETRE.replace("MILLI", "DECI")),
    "inch.step": (MILLIMETRE, converted("INCH", "25.4")),
    "yard.step": (MILLIMETRE, converted("yard", "9.144E2")),
    "metre.iges": (",2,2HMM,", ",6, 1HM,"),
    "inch.iges": (",2,2HMM,", ",1,2HIN,"),
}


@pytest.mark.parametrize("name", UNITS)
def test_cad_file_keeps_the_numbers_it_was_drawn_in(tmp_path, name):
    path = write(tmp_path / name, dim=3)
    text, count = re.subn(re.escape(UNITS[name][0]), UNITS[name][1], path.read_text())
    assert count == 1
    path.write_text(text)
    mesh = domains.load(path, h=0.4)
    assert np.allclose(np.ptp(points(mesh), axis=0), (1.5, 1, 1))
    assert Triangulation(space(mesh)).h == pytest.approx(0.4, rel=0.3)


def test_parts_in_different_units_are_told(tmp_path):
    path = write(tmp_path / "parts.step")
    before, _, after = path.read_text().rpartition(MILLIMETRE)
    path.write_text(before + converted("nearly mm", "1.00000001") + after)
    with pytest.warns(MongeAmpereWarning, match="different units.* 1 mm"):
        domains.load(path, h=0.4)


CURVED = {
    "cylinder": lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 1, 1),
    "small cylinder": lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 0.01, 0.01),
    "cone": lambda occ: occ.addCone(0, 0, 0, 0, 0, 1, 1, 0),
    "frustum": lambda occ: occ.addCone(0, 0, 0, 0, 0, 100, 100, 50),
    "ball": lambda occ: occ.addSphere(0, 0, 0, 1),
    "half ball": lambda occ: occ.addSphere(0, 0, 0, 1, angle1=0),
}


@pytest.mark.parametrize("name", CURVED)
def test_loose_curved_faces_of_iges_make_a_solid(tmp_path, name):
    with session():
        volume = gmsh.model.occ.getMass(3, CURVED[name](gmsh.model.occ))
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / "solid.iges"))
    mesh = domains.load(tmp_path / "solid.iges", h=0.25 * volume ** (1 / 3))
    assert Triangulation(space(mesh)).volumes.sum() == pytest.approx(volume, rel=0.06)


def test_faces_of_iges_that_do_not_close_are_refused(tmp_path):
    with session():
        occ = gmsh.model.occ
        occ.remove([(3, occ.addCylinder(0, 0, 0, 0, 0, 1, 1))])
        occ.remove([(2, 2)])
        occ.synchronize()
        gmsh.write(str(tmp_path / "cup.iges"))
    with pytest.raises(MeshError, match="do not close.*STEP"):
        domains.load(tmp_path / "cup.iges", h=0.5)
