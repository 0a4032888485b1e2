import firedrake as fd
import numpy as np
import pytest
from common import disk, points, round_mesh, space, square, values

from firedrake_ma import DataError, MongeAmpereWarning, load_field
from firedrake_ma.core import internals
from firedrake_ma.fields import loading, scattered
from firedrake_ma.fields.choice import Choice


def over_the_box(mesh, count):
    sides = zip(points(mesh).min(axis=0), points(mesh).max(axis=0), strict=True)
    return np.stack(np.meshgrid(*(np.linspace(*side, count) for side in sides), indexing="ij"), -1)


def test_a_mask_in_the_domains_shape_needs_no_triangulation(tmp_path, monkeypatch, dim):
    monkeypatch.setattr(scattered, "Delaunay", None)
    mesh = round_mesh(dim)
    x = over_the_box(mesh, 71)
    np.save(tmp_path / "a.npy", np.where(np.linalg.norm(x, axis=-1) < 1, x[..., 0], np.nan))
    error = values(load_field(tmp_path / "a.npy", space(mesh))) - points(mesh)[:, 0]
    # Only near x = ±1 are the nodes' values beyond the range of the samples around them.
    assert abs(error).max() < 0.03 and np.median(abs(error)) < 1e-12


def test_a_table_that_leaves_out_its_holes_needs_no_triangulation(tmp_path, monkeypatch):
    monkeypatch.setattr(scattered, "Delaunay", None)
    x = np.mgrid[-1.1:1.1:75j, -1.1:1.1:75j].reshape(2, -1).T
    x = x[np.hypot(*x.T) < 1.02]
    np.savetxt(tmp_path / "a.txt", np.column_stack([x, x @ (1, 2)]))
    found = values(load_field(tmp_path / "a.txt", space(disk())))
    assert np.allclose(found, points(disk()) @ (1, 2), atol=0.01)


def test_a_hole_may_lie_in_a_notch_of_the_domain_but_not_beside_it(tmp_path):
    whole = square(8)
    cells = internals.cell_nodes(space(whole))
    cells = cells[points(whole)[cells].mean(axis=1).min(axis=1) < 0.5]
    used, cells = np.unique(cells, return_inverse=True)
    mesh = internals.mesh_from_arrays(points(whole)[used], cells.reshape(-1, 3), fd.COMM_WORLD)
    x = over_the_box(mesh, 81)
    np.save(tmp_path / "a.npy", np.where(x.min(axis=-1) > 0.501, np.nan, x[..., 0]))
    assert np.allclose(values(load_field(tmp_path / "a.npy", space(mesh))), points(mesh)[:, 0])
    np.save(tmp_path / "a.npy", np.where(x.min(axis=-1) > 0.3, np.nan, x[..., 0]))
    with pytest.raises(DataError, match="gap: entry"):
        load_field(tmp_path / "a.npy", space(mesh))


def test_boundary_data_may_have_holes_inside(tmp_path):
    x = over_the_box(disk(), 41)
    np.save(tmp_path / "a.npy", np.where(np.linalg.norm(x, axis=-1) < 0.7, np.nan, 3))
    found, _ = loading.load(tmp_path / "a.npy", space(disk()), Choice(), boundary_only=True)
    assert set(values(found).round(9)) == {0, 3}


def test_a_hole_around_the_whole_domain_is_refused(tmp_path):
    grid = np.pad(np.full((16, 16), -9999), 2, constant_values=1)
    header = "ncols 20\nnrows 20\nxllcorner -2\nyllcorner -2\ncellsize 0.25"
    np.savetxt(tmp_path / "a.asc", grid, header=header, comments="")
    with pytest.raises(DataError, match="gap"):
        load_field(tmp_path / "a.asc", space(square()))


def test_an_undeclared_mark_for_no_data_is_warned_of(tmp_path):
    np.save(tmp_path / "a.npy", [[1, 2], [3, -9999]])
    with pytest.warns(MongeAmpereWarning, match="-9999 is read as a number"):
        load_field(tmp_path / "a.npy", space(square()))
