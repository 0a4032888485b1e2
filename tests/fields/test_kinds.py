import firedrake as fd
import numpy as np
import pytest
import pyvista as pv
from common import ball, disk, nodal, norm2, points, round_mesh, space, square, values
from PIL import Image

from firedrake_ma import DataError, MongeAmpereWarning, load_field


def loaded(path, mesh, **keywords):
    return values(load_field(path, space(mesh), **keywords))


def plane(x):
    return 5 + x @ np.array([1, 2, 3])[: x.shape[1]]


def quarters():
    """Black at the top left, grey at the top right and white below."""
    rows = np.full((40, 60), 255, dtype=np.uint8)
    rows[:20, :30], rows[:20, 30:] = 0, 51
    return Image.fromarray(rows)


def save_turned(image, path):
    exif = Image.Exif()
    exif[0x0112] = 6
    image.rotate(90, expand=True).save(path, exif=exif, quality=100)


def save_as_ink(image, path):
    ink = Image.new("RGBA", image.size)
    ink.putalpha(image.point(lambda level: 255 - level))
    ink.save(path)


PICTURES = {
    "grey.png": Image.Image.save,
    "colour.BMP": lambda image, path: image.convert("RGB").save(path),
    "palette.gif": lambda image, path: image.convert("P").save(path),
    "deep.png": lambda image, path: Image.fromarray(np.uint16(image) * 257).save(path),
    "float.tif": lambda image, path: Image.fromarray(np.float32(image) / 255).save(path),
    "turned.jpg": save_turned,
    "transparent.png": save_as_ink,
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_is_upright_over_the_bounding_box(tmp_path, name):
    PICTURES[name](quarters(), tmp_path / name)
    x, y = points(disk()).T
    clear = (abs(x) > 0.15) & (abs(y) > 0.15)
    expected = np.select([y < 0, x > 0], [1, 0.2], 0)
    assert abs(loaded(tmp_path / name, disk()) - expected)[clear].max() < 0.005


def test_black_and_white_are_exactly_0_and_1(tmp_path):
    quarters().save(tmp_path / "quarters.png")
    found = loaded(tmp_path / "quarters.png", disk())
    x, y = points(disk()).T
    assert (found[y < -0.15] == 1).all()
    quarters().rotate(-90).save(tmp_path / "quarters.png")
    assert not loaded(tmp_path / "quarters.png", disk())[(x > 0.15) & (y > 0.15)].any()


def test_a_picture_is_averaged_along_the_axis_on_which_it_is_finer(tmp_path):
    stripes = np.add.outer(np.arange(60)[::-1] * 2, np.arange(400) % 2 * 100)
    Image.fromarray(np.uint8(stripes)).save(tmp_path / "stripes.png")
    mesh = fd.UnitSquareMesh(10, 120)
    row = (60 * points(mesh)[:, 1] - 0.5).clip(0, 59)
    assert np.allclose(loaded(tmp_path / "stripes.png", mesh), (50 + 2 * row) / 255)


def test_a_coarse_picture_is_interpolated_between_the_pixels_centres(tmp_path):
    Image.fromarray(np.uint8([[0, 255]])).save(tmp_path / "two.png")
    ramp = (2 * points(square())[:, 0] - 0.5).clip(0, 1)
    assert np.allclose(loaded(tmp_path / "two.png", square()), ramp)


def test_a_grid_has_x_first_and_spans_the_bounding_box(tmp_path, dim):
    mesh = round_mesh(dim)
    sides = zip(points(mesh).min(axis=0), points(mesh).max(axis=0), (4, 7, 3), strict=False)
    places = np.stack(np.meshgrid(*(np.linspace(*side) for side in sides), indexing="ij"), axis=-1)
    np.save(tmp_path / "grid.npy", plane(places.reshape(-1, dim)).reshape(places.shape[:-1]))
    assert np.allclose(loaded(tmp_path / "grid.npy", mesh), plane(points(mesh)))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("ticks", [3j, 11j])
def test_an_array_that_may_be_a_table_is_warned_of_until_that_is_settled(tmp_path, turn, ticks):
    places = np.mgrid[0:1:ticks, 0:1:ticks].reshape(2, -1).T
    path = tmp_path / "rows.npy"
    np.save(path, turn(np.column_stack([places, plane(places)])))
    with pytest.warns(MongeAmpereWarning, match="read as a grid.*columns=1,2.*rows=x"):
        as_grid = loaded(path, square())
    assert np.array_equal(loaded(path, square(), rows="x"), as_grid)
    assert np.allclose(loaded(path, square(), columns=[1, 2]), plane(points(square())))


def image_data(dim):
    grid = pv.ImageData(dimensions=(4, 4, 4 if dim == 3 else 1), origin=(-1.5, -1.5, -1.5))
    grid["T"] = np.rint(2 * plane(grid.points[:, :dim])).astype(int)
    grid["velocity"] = grid.points
    return grid


VTK = {
    "image.vti": lambda grid: grid,
    "legacy.vtk": lambda grid: grid.cast_to_unstructured_grid().triangulate(),
    "cloud.vtp": lambda grid: grid.cast_to_poly_points(),
    "blocks.vtm": lambda grid: pv.MultiBlock([grid]),
}


@pytest.mark.parametrize("name", VTK)
def test_a_vtk_point_field_is_interpolated(tmp_path, dim, name):
    VTK[name](image_data(dim)).save(tmp_path / name)
    mesh = round_mesh(dim)
    assert np.allclose(loaded(tmp_path / name, mesh), 2 * plane(points(mesh)))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_legacy_vtk_file_may_have_been_through_an_editor(tmp_path, encoding, newline):
    path = tmp_path / "edited.vtk"
    image_data(2).save(path, binary=False)
    path.write_text(path.read_text(), encoding, newline=newline)
    assert np.allclose(loaded(path, disk()), 2 * plane(points(disk())))


def test_a_node_just_outside_the_cells_takes_the_value_at_their_edge(tmp_path):
    grid = pv.ImageData(dimensions=(2, 2, 1), spacing=(1, 0.99, 1))
    grid["x"] = grid.points[:, 0]
    grid.save(tmp_path / "short.vti")
    assert np.allclose(loaded(tmp_path / "short.vti", square()), points(square())[:, 0])


def test_firedrakes_own_files_come_back_on_the_same_mesh_and_on_another(tmp_path, dim):
    mesh = round_mesh(dim)
    other = disk(0.07) if dim == 2 else ball(0.25)
    u = nodal(mesh, norm2)
    u.rename("u")
    fd.VTKFile(tmp_path / "u.pvd").write(u)
    with fd.CheckpointFile(str(tmp_path / "solution.h5"), "w") as checkpoint:
        checkpoint.save_function(u)
    for path in (tmp_path / "u.pvd", tmp_path):
        assert np.allclose(loaded(path, mesh), values(u), rtol=0, atol=1e-12)
        error = loaded(path, other, name="u") - norm2(points(other))
        assert abs(error).max() < (0.01 if dim == 2 else 0.2)


def test_what_cannot_be_used_is_refused_with_the_cause(tmp_path, monkeypatch, caplog, capfd):
    monkeypatch.chdir(tmp_path)
    quarters().save("whole.png")
    flat = image_data(2)
    flat.save("flat.vti")
    flat.extract_cells([4], invert=True).extract_surface(algorithm=None).save("holed.vtp")
    flat["p"] = flat["T"]
    flat.save("two.vtk", binary=False)
    for whole, cut in {"whole.png": "cut.png", "flat.vti": "cut.vti", "two.vtk": "cut.vtk"}.items():
        content = (tmp_path / whole).read_bytes()
        (tmp_path / cut).write_bytes(content[: len(content) * 3 // 5])
    np.save("gap.npy", np.where(np.arange(15).reshape(3, 5) == 7, np.nan, 1))
    np.save("objects.npy", np.array([[{}, {}], [{}, {}]]))
    np.save("complex.npy", np.ones((2, 2), dtype=complex))
    (tmp_path / "book.xlsx").write_text("PK")
    (tmp_path / "text.h5").write_text("no HDF5")
    steps = "".join(f'<DataSet timestep="{t}" file="flat.vti"/>' for t in (0, 1))
    (tmp_path / "film.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{steps}</Collection></VTKFile>'
    )
    for name, mesh, message in [
        ("absent.csv", disk(), "no such file"),
        ("book.xlsx", disk(), "save the sheet as CSV"),
        ("whole.png", ball(), "needs a 2D mesh"),
        ("cut.png", disk(), "Pillow cannot read it"),
        ("gap.npy", square(), r"gap: entry \[1, 2\], at \(0.5, 0.5\)"),
        ("gap.npy", ball(), "needs 3 axes"),
        ("objects.npy", disk(), "NumPy cannot read it"),
        ("complex.npy", disk(), "not real numbers"),
        ("flat.vti", ball(), "its points are 2D"),
        ("two.vtk", disk(), r"more than one scalar field \(T, p\)"),
        ("holed.vtp", square(), r"node at \(0, 0\) lies 0.5 outside"),
        ("cut.vti", disk(), "VTK cannot read it"),
        ("cut.vtk", disk(), "VTK cannot read it"),
        ("film.pvd", disk(), "steps 0, 1; choose one"),
        ("text.h5", disk(), "is no checkpoint"),
        (".", disk(), "there is no checkpoint"),
    ]:
        with pytest.raises(DataError, match=f"^{name}: .*{message}"):
            loaded(name, mesh)
    assert not caplog.records and not capfd.readouterr().err
    with pytest.raises(DataError, match="must be scalar P1"):
        load_field("whole.png", fd.FunctionSpace(square(), "DG", 0))


@pytest.mark.parallel(2)
def test_all_ranks_get_the_one_rank_values_and_messages(tmp_path):
    world = fd.COMM_WORLD
    folder = world.bcast(tmp_path)
    whole = fd.UnitSquareMesh(7, 5, comm=fd.COMM_SELF)
    if world.rank == 0:
        noise = np.random.default_rng(0).integers(0, 255, (50, 50), dtype=np.uint8)
        Image.fromarray(noise).save(folder / "noise.png")
        (folder / "short.csv").write_text("0,0,1\n1,0,1\n0,0.97,1\n1,0.97,1")
        with fd.CheckpointFile(str(folder / "u.h5"), "w", comm=fd.COMM_SELF) as checkpoint:
            checkpoint.save_function(nodal(whole, norm2), name="u")
    mesh = fd.UnitSquareMesh(7, 5)
    same = norm2(points(mesh)[:, None] - points(whole)).argmin(axis=1)
    for name in ("noise.png", "u.h5"):
        assert np.allclose(loaded(folder / name, mesh), loaded(folder / name, whole)[same])
    with pytest.warns(MongeAmpereWarning, match="outside"):
        loaded(folder / "short.csv", mesh)
    with pytest.raises(DataError, match="no such file"):
        loaded(folder / "absent.csv", mesh)
