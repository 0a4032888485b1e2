"""VTK's cell data, masks, blocks and steps, and those of checkpoints."""

import firedrake as fd
import numpy as np
import pytest
import pyvista as pv
from common import disk, nodal, points, space, square, values
from vtkmodules import vtkIOParallelXML

from firedrake_ma import DataError, MongeAmpereWarning, domains, load_field, load_solution


def loaded(path, mesh=None, **keywords):
    return values(load_field(path, space(mesh or square()), **keywords))


def plane(x):
    return 5 + x[:, 0] + 2 * x[:, 1]


def image(count=9, low=0.0, high=1.0):
    step = (high - low) / (count - 1)
    return pv.ImageData(dimensions=(count, count, 1), spacing=(step, step, 1), origin=(low, low, 0))


KINDS = {
    "a.vti": lambda grid: grid,
    "a.vtr": lambda grid: grid.cast_to_rectilinear_grid(),
    "a.vts": lambda grid: grid.cast_to_structured_grid(),
    "a.vtu": lambda grid: grid.cast_to_unstructured_grid(),
    "a.vtp": lambda grid: grid.extract_surface(algorithm=None).triangulate(),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_point_field_is_exact_up_to_all_sides(tmp_path, name):
    grid = KINDS[name](image(4))
    grid["T"] = plane(grid.points)
    grid.save(tmp_path / name)
    assert np.allclose(loaded(tmp_path / name), plane(points(square())))


@pytest.mark.parametrize("name", KINDS)
def test_a_cell_field_is_read_and_not_the_node_numbers(tmp_path, name):
    grid = KINDS[name](image(9, -0.5, 1.5))
    grid.cell_data["T"] = plane(grid.cell_centers().points)
    grid.point_data["GlobalNodeId"] = np.arange(grid.n_points)
    grid.save(tmp_path / name)
    assert np.allclose(loaded(tmp_path / name), plane(points(square())))


def test_boundary_lines_do_not_count_among_the_cells(tmp_path):
    cells = {pv.CellType.LINE: np.array([[0, 1]]), pv.CellType.QUAD: np.array([[0, 1, 3, 2]])}
    grid = pv.UnstructuredGrid(cells, image(2).points)
    grid.cell_data["T"] = np.where(grid.celltypes == pv.CellType.QUAD, 300.0, 0)
    grid.save(tmp_path / "a.vtu")
    assert np.allclose(loaded(tmp_path / "a.vtu"), 300)


def test_a_field_on_cells_is_not_passed_over_in_silence(tmp_path):
    grid = image()
    grid.point_data["p"], grid.cell_data["T"] = 1.0, 300.0
    grid.save(tmp_path / "a.vti")
    with pytest.warns(MongeAmpereWarning, match="p, on its points, is read, and not T"):
        assert np.allclose(loaded(tmp_path / "a.vti"), 1)
    assert np.allclose(loaded(tmp_path / "a.vti", name="T"), 300)


@pytest.mark.parametrize("name", ["a.vti", "a.vtu"])
@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("mask", ["vtkValidPointMask", "vtkGhostType"])
def test_masked_values_are_holes(tmp_path, name, on_cells, mask):
    grid = KINDS[name](image(81, -1.1, 1.1))
    places = grid.cell_centers().points if on_cells else grid.points
    valid = np.linalg.norm(places, axis=1) < 1.01
    arrays = grid.cell_data if on_cells else grid.point_data
    arrays["T"] = 300.0 * valid
    arrays[mask] = np.uint8(~valid * (32 if on_cells else 2) if mask == "vtkGhostType" else valid)
    grid.save(tmp_path / name)
    assert np.allclose(loaded(tmp_path / name, disk()), 300)
    with pytest.raises(DataError, match="gap"):
        loaded(tmp_path / name)


def test_points_of_hidden_cells_alone_are_holes(tmp_path):
    grid = image().cast_to_structured_grid()
    grid["T"] = plane(grid.points)
    grid.hide_cells(grid.cell_centers().points[:, 0] > 0.5).save(tmp_path / "a.vts")
    with pytest.raises(DataError, match=r"gap: point 5, at \(0.625, 0\)"):
        loaded(tmp_path / "a.vts")


def test_a_field_is_read_from_the_blocks_that_have_it(tmp_path):
    inner, other = image(), image(3, 1, 2)
    inner["T"] = plane(inner.points)
    inner.point_data["p"], other.point_data["p"] = 1.0, 1.0
    pv.MultiBlock([other, pv.MultiBlock([inner]), None]).save(tmp_path / "a.vtm")
    assert np.allclose(loaded(tmp_path / "a.vtm", name="T"), plane(points(square())))
    with pytest.raises(DataError, match="more than one"):
        loaded(tmp_path / "a.vtm")


@pytest.mark.parametrize(("suffix", "kind"), [("vts", "StructuredGrid"), ("vtp", "PolyData")])
def test_parallel_forms_give_a_field_and_a_mesh(tmp_path, suffix, kind):
    grid = KINDS[f"a.{suffix}"](image(3))
    grid["T"] = plane(grid.points)
    path = tmp_path / f"a.p{suffix}"
    writer = getattr(vtkIOParallelXML, f"vtkXMLP{kind}Writer")()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()
    assert np.allclose(loaded(path), plane(points(square())))
    assert len(points(domains.load(path))) == 9


def test_step_chooses_among_those_of_a_checkpoint_or_a_series(tmp_path):
    mesh = fd.UnitSquareMesh(2, 2, name="plate")
    series = fd.VTKFile(tmp_path / "a.pvd")
    with fd.CheckpointFile(str(tmp_path / "a.h5"), "w") as file:
        for step in (0, 2, 5):
            u = nodal(mesh, 10.0 + step)
            u.rename("T")
            file.save_function(u, idx=step)
            series.write(u)
    assert np.allclose(loaded(tmp_path / "a.h5", step=2), 12)
    assert np.allclose(loaded(tmp_path / "a.h5", step=-1), 15)
    assert np.allclose(loaded(tmp_path / "a.pvd", step=1), 12)
    for keywords in ({}, {"step": 1}):
        with pytest.raises(DataError, match="T has the steps 0, 2, 5; .*FILE:step=5"):
            loaded(tmp_path / "a.h5", **keywords)
    with pytest.raises(DataError, match="no Function named u; it has T"):
        load_solution(tmp_path / "a.h5")


def test_an_only_step_needs_no_choice(tmp_path):
    with fd.CheckpointFile(str(tmp_path / "a.h5"), "w") as file:
        file.save_function(nodal(square(2), 3.0), name="u", idx=4)
    assert np.allclose(loaded(tmp_path / "a.h5"), 3)
    assert np.allclose(values(load_solution(tmp_path / "a.h5")), 3)
