import numpy as np
import pytest
from common import disk, points, space, square, values

from firedrake_ma import DataError, MongeAmpereWarning, load_field

X, Y = np.mgrid[-1:1:21j, -1:1:31j]
PLANE = 5 + X + 2 * Y


def plane(mesh):
    return 5 + points(mesh) @ (1, 2)


def text(matrix, separator=",", missing="nan"):
    return "".join(separator.join(map(str, row)) + "\n" for row in matrix).replace("nan", missing)


@pytest.fixture
def load(tmp_path):
    def read(content, mesh=None, **keywords):
        (tmp_path / "grid.txt").write_text(content)
        return values(load_field(tmp_path / "grid.txt", space(mesh or disk()), **keywords))

    return read


def assert_is_the_plane(found):
    # The disk's bounding box is a little short of the square.
    assert abs(found - plane(disk())).max() < 3e-3


def test_a_matrix_is_read_as_its_npy_file_is_with_a_warning(load):
    with pytest.warns(MongeAmpereWarning, match="21×31 matrix whose rows follow x.*-y.*FILE:31"):
        assert_is_the_plane(load(text(PLANE), name="density"))


MASKED = np.where(np.hypot(X, Y) < 1.15, PLANE, np.nan)
NUMBERED = "," + text([range(31)]) + text([k, *row] for k, row in enumerate(MASKED))
FORMS = {
    "bottom up": (text(PLANE.T, " "), "y"),
    "top down": ("Run 3\n\n" + text(PLANE.T[::-1], ";").replace(".", ","), "-y"),
    "margins": (text(["", *row, ""] for row in PLANE) + "," * 32, "x"),
    "nan": (text(MASKED, " "), "x"),
    "empty cells": (text(MASKED, missing=""), "x"),
    "pandas": (NUMBERED.replace("nan", ""), "x"),
    "R": (text([['""', *(f'"V{k}"' for k in range(31))]]) + NUMBERED.partition("\n")[2], "x"),
}


@pytest.mark.parametrize("form", FORMS)
def test_rows_says_how_a_matrix_lies(load, form):
    content, rows = FORMS[form]
    assert_is_the_plane(load(content, rows=rows))


def test_rows_without_values_keep_their_place(load):
    matrix = np.ones((9, 5))
    matrix[0] = np.nan
    with pytest.raises(DataError, match="gap: number 1 of line 1"):
        load(text(matrix), square(), rows="x")


def test_an_empty_row_within_a_matrix_is_warned_of(load):
    with pytest.warns(MongeAmpereWarning, match="left out"):
        assert_is_the_plane(load(text(PLANE[:5]) + "," * 30 + "\n" + text(PLANE[5:]), rows="x"))


def esri(origin="xllcorner -1.25\nyllcorner -1.25", missing="-9999", extra=""):
    x, y = np.meshgrid(np.linspace(-1.2, 1.2, 25), np.linspace(1.3, -1.2, 26))
    grid = np.where(np.hypot(x, y) < 1.15, 5 + x + 2 * y, np.nan)
    return f"ncols 25\nNROWS  26\n{origin}\ncellsize 0.1\n{extra}{text(grid, ' ', missing)}"


@pytest.mark.parametrize(
    "content",
    [
        esri(),
        esri("xllcenter -1.2\nyllcenter -1.2", "0", "NODATA_value 0\n"),
        esri(missing="-3.4028234663852886e+38", extra="nodata_value -3.402823e+38\n"),
        esri().replace(".", ",").replace("-9999\n", "-9999 "),
    ],
    ids=["corner", "centre", "rounded mark", "commas and long lines"],
)
def test_an_esri_grid_lies_where_its_header_says(load, content):
    assert np.allclose(load(content), plane(disk()))


LABELLED = text([["", *Y[0]], *([x, *row] for x, row in zip(X[:, 0], PLANE, strict=True))])
FAULTS = {
    "ragged": (text(PLANE, " ") + "1 2 3\n", "line 22 has 3 cells"),
    "labels": (LABELLED, "seem to be labels"),
    "tall": (text(np.ones((30, 4))), "may be a table .* or a matrix"),
    "margin or holes": (text(MASKED, missing="") + "," * 30, "may be margins"),
    "short ESRI": (esri()[:-30], "promises 26 rows of 25"),
    "no cell size": (esri().replace("cellsize 0.1\n", ""), "positive cellsize"),
    "no data inside": (esri("xllcorner -1\nyllcorner -1.25"), "gap: row"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_matrix_is_refused(load, fault):
    content, message = FAULTS[fault]
    with pytest.raises(DataError, match=message):
        load(content)
