import functools

import firedrake as fd
import numpy as np
import pytest
from common import ball, disk, points, space, square, values

from firedrake_ma import DataError, MongeAmpereWarning, load_field

TICKS = np.linspace(0, 1, 5)
GRID = np.array([(x, y) for y in TICKS for x in TICKS])


def plane(x):
    return 1234.5 + x @ np.array([3, -2000, 7])[: x.shape[1]]


@functools.cache
def V():
    return space(square(6))


def body(form="{x},{y},{v}", places=GRID, decimal="."):
    rows = enumerate(np.column_stack([places, plane(places)]).tolist())
    lines = [form.format(k=k, **dict(zip("xyv", row, strict=True))) for k, row in rows]
    return "\n".join(lines).replace(".", decimal) + "\n"


@pytest.fixture
def load(tmp_path):
    def read(content, on=None, **keywords):
        path = tmp_path / "table.csv"
        if isinstance(content, np.ndarray):
            np.savetxt(path, content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return values(load_field(path, on or V(), **keywords))

    return read


PLAIN = "x,y,f\n" + body()
TABBED = "x\ty\tTempérature\r\n" + body("{x}\t{y}\t{v}").replace("\n", "\r\n")
FORMS = {
    "plain": PLAIN,
    "no header": body(),
    "mark and no header": body().encode("utf-8-sig"),
    "UTF-16": TABBED.encode("utf-16"),
    "UTF-16 with no mark": TABBED.encode("utf-16-be"),
    "UTF-32": TABBED.encode("utf-32"),
    "code page": TABBED.encode("cp1252"),
    "Japanese code page": ("x,y,温度表\n" + body()).encode("cp932"),
    "CR": PLAIN.replace("\n", "\r"),
    "decimal commas": "sep=;\nX;Y;Wert\n" + body("{x};{y};{v}", decimal=","),
    "quoted decimal commas": body('"{x}","{y}","{v}"', decimal=","),
    "decimal commas and spaces": body("{x} {y} {v}", decimal=","),
    "three decimals": body("{x:.2f};{y:.2f};{v:.3f}", decimal=","),
    "thousands": body('{x},{y},"{v:,}"'),
    "thousands points": body("{x};{y};{v:_}", decimal=",").replace("_", "."),
    "thousands spaces": body("{x};{y};{v:_}", decimal=",").replace("_", "\xa0"),
    "typeset minus": PLAIN.replace("-", "−"),
    "Fortran": body("  {x:12.5E}  {y:12.5E} {v:14.7E}").replace("E", "D"),
    "title and empty rows": "Run 3, 2024,\n,,\n\n" + PLAIN.replace("\n0.5", "\n,,\n\n0.5"),
    "title and no header": "Survey of 12 May 2024\n" + body("{x} {y} {v}"),
    "units row": "x,y,f\nm,m,1/m2\n" + body(),
    "other order": "f (K),Y [mm],X [mm]\n" + body("{v},{y},{x}"),
    "commented header": "# made by hand\n# f y x\n" + body("{v} {y} {x}"),
    "spaced units": "f (K) x (m) y (m)\n" + body("{v} {x} {y}"),
    "comment with commas": "# lat, lon, f\n" + body("{y} {x} {v}"),
    "comment with spaces": "# y x f\n" + body("{y},{x},{v}"),
    "labelled comment": "% Columns: y x f\n" + body("{y}\t{x}\t{v}"),
    "header with other separator": "y x f\n" + body("{y},{x},{v}"),
    "sentence": "# f sampled on an x y grid\n" + body("{x} {y} {v}"),
    "short sentence": "# x and y\n" + body("{x} {y} {v}"),
    "pixels": "y_px,x_px,f\n" + body("{y},{x},{v}"),
    "degrees": "f,decimalLatitude,decimalLongitude\n" + body("{v},{y},{x}"),
    "survey": "North,East,f\n" + body("{y},{x},{v}"),
    "mixed": "ypos,x_position,f\n" + body("{y},{x},{v}"),
    "doubled": "yy,xx,f\n" + body("{y},{x},{v}"),
    "indexed": "coords[1],coords[0],f\n" + body("{y},{x},{v}"),
    "sentence with commas": "# Values on a grid, spacing 0.25, units K\n" + body(),
    "glued": "PosY,PosX,density\n" + body("{y},{x},{v}"),
    "unknown stem": "probe_y,f,probe_x\n" + body("{y},{v},{x}"),
    "features": "x2,x1,y\n" + body("{y},{x},{v}"),
    "from zero": "x1,x0,f\n" + body("{y},{x},{v}"),
    "Tecplot": 'VARIABLES = "Y", "X", "f"\nZONE I=5, J=5\n' + body("{y} {x} {v}"),
    "R": '"y" "x" "f"\n' + body('"{k}" {y} {x} {v}'),
    "ParaView": "Point ID,f,Points_0,Points_1,Points_2\n" + body("{k},{v},{x},{y},0"),
    "ANSYS": "Node Number\tX Location (m)\tY Location (m)\tZ Location (m)\tT (K)\n"
    + body("{k}\t{x}\t{y}\t0\t{v}"),
    "refractive index": "x,y,index\n" + body(),
    "flat z and no header": body("{x},{y},0.0,{v}"),
    "empty column": "x,y,f,note\n" + body("{x},{y},{v},"),
    "z is the value": "x,y,z\n" + body(),
    "flat z": '"f","Points:0","Points:1","Points:2"\n' + body("{v},{x},{y},0"),
    "row numbers": ",x,y,f\n" + body("{k},{x},{y},{v}"),
    "text columns": "id,site,x,y,f,day,\n" + body("{k},S{k},{x},{y},{v},2024-05-12,"),
    "repeated rows": PLAIN + body(),
    "pipes": body("| {x} | {y} | {v} |"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_is_saved(load, form):
    assert np.allclose(load(FORMS[form]), plane(points(square(6))), rtol=0, atol=1e-9)


def with_line_9(line, text=PLAIN):
    lines = text.split("\n")
    return "\n".join([*lines[:8], line, *lines[9:]])


FAULTS = {
    "empty cell": (with_line_9("0.5,0.25,"), r"gap: line 9, at \(0.5, 0.25\)"),
    "short row": (with_line_9("0.5,0.25"), "gap: line 9"),
    "NaN": (with_line_9("0.5,0.25,NaN"), "gap: line 9"),
    "error cell": (with_line_9("0.5,0.25,#DIV/0!"), "gap: line 9"),
    "error in x": (with_line_9("#N/A,0.25,3"), 'line 9: x is "#N/A"'),
    "word": (with_line_9("0.5,0.25,about 3"), 'line 9: "about 3" is not a number'),
    "underscore": (with_line_9("0.5,0.25,1_0"), 'line 9: "1_0"'),
    "power": (with_line_9("0.5,0.25,10²"), 'line 9: "10²"'),
    "faulty first row": ("0,0,3 kg\n" + body(), 'line 1: "3 kg"'),
    "stray comma": (with_line_9("0.5,0.25,1,5"), "line 9 has 4 cells"),
    "all stray commas": ("x,y,f\n" + body(decimal=","), "line 2 has 6 cells.*semicolons"),
    "open quote": (with_line_9('0.5,0.25,"3'), 'line 9: a " is not closed'),
    "total": (PLAIN + "Total,12.5,99\n", 'line 27: "Total"'),
    "ambiguous": ("0;0;1,234\n1;0;2\n0;1;3\n1;1;4\n", 'line 1: "1,234" may be 1.234 or 1234'),
    "ambiguous point": ("0;0;1.234\n1;0;987\n0;1;3\n1;1;4\n", 'line 1: "1.234" may be'),
    "two values": (PLAIN + "0,0,7\n", r"line 2 and line 27 give 1234.5 and 7 .* \(0, 0\)"),
    "two columns": ("x,y,f,g\n" + body("{x},{y},{v},1"), r"more than one .*\(f, g\).*FILE:g"),
    "3D": ("x,y,z,f\n" + body("{x},{y},{k},{v}"), "more than one"),
    "no values": (body("{x},{y}"), "2 columns of numbers"),
    "a gas": ("x,y,NO,T\n" + body("{x},{y},41,{v}"), r"more than one .*\(NO, T\)"),
    "a column of NaN": ("x,y,f,g\n" + body("{x},{y},NaN,{v}"), r"more than one .*\(f, g\)"),
    "two pairs": (
        "x,y,lon,lat,f\n" + body("{x},{y},{y},{x},{v}"),
        "may be x, y or lon, lat.*FILE:columns=lon,lat",
    ),
    "names with spaces": ("# y x sea level\n" + body("{y} {x} {v}"), "columns=2,1"),
    "second table": (PLAIN + "y,x,f\n" + body(), "line 27 names the columns anew"),
    "nameless values": (body("{x},{y},{v},1"), "more than one column.* or a matrix.*FILE:4"),
    "misplaced axis": ("y,b,c\n" + body(), "name the columns"),
    "header only": ("x,y,f\n", "no rows of numbers"),
    "empty": ("", "empty"),
    "binary": (bytes(range(256)), "not a text file"),
    "a line": (body("{k},{k},{v}"), "on one line"),
    "small grid": (body(places=GRID * (1, 0.8)), r"node at \(.*, 1\) lies 0.2 outside"),
    "a corner short": (body(places=GRID[:-1]), r"node at \(1, 1\) lies 0.177 outside"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_table_is_refused_with_the_place(load, fault):
    content, message = FAULTS[fault]
    with pytest.raises(DataError, match=f"table.csv: .*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,f\n" + body(), "a, b are taken for them by position.*FILE:columns=a,b"),
        ("# a b f\n" + body("{x} {y} {v}"), "a, b are taken"),
        ("0,1,2\n" + body(), "0, 1 are taken.*columns=0,1"),
        (",0,1,2\n" + body("{k},{x},{y},{v}"), "0, 1 are taken"),
        ("# 1 Y_IMAGE\n# 2 X_IMAGE\n# 3 FLUX\n" + body("{x} {y} {v}"), "columns=2,1"),
        ("# first the latitude, then the longitude\n" + body("{x} {y} {v}"), "columns=2,1"),
    ],
    ids=lambda text: text[:12],
)
def test_reading_by_position_against_a_header_is_warned_of(load, content, message):
    with pytest.warns(MongeAmpereWarning, match=message):
        assert np.allclose(load(content), plane(points(square(6))))


def test_a_first_row_that_may_number_the_columns_is_warned_of(load):
    with pytest.warns(MongeAmpereWarning, match="line 1 is read as a sample"):
        found = load("0,1,2\n1,1,3\n0,0,1\n1,0,2")
    assert np.allclose(found, 1 + points(square(6)).sum(axis=1))


def test_a_vectors_components_are_not_silently_coordinates(load):
    table = "a,b,f,u_x,u_y\n" + body("{x},{y},{v},{x},{y}")
    with pytest.warns(MongeAmpereWarning, match="u_x, u_y are taken"):
        load(table, name="f")
    with pytest.warns(MongeAmpereWarning, match="a, b are taken"):
        assert np.allclose(load(table, name="u_y"), points(square(6))[:, 1])


@pytest.mark.parametrize("columns", [["b", "A"], (3, 1), ["b (m)", 1]])
def test_columns_gives_the_coordinates(load, columns):
    found = load("a,f,b (m)\n" + body("{y},{v},{x}"), columns=columns)
    assert np.allclose(found, plane(points(square(6))))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"columns": "xy"}, "must be a list"),
        ({"columns": [0, 1]}, "no column named 0; it has x, y, f"),
        ({"columns": ["x", "x"]}, "2 different columns"),
        ({"columns": [1, 2, 3]}, "2 different columns"),
        ({"step": 1}, "step= has no meaning for a table"),
        ({"rows": "up"}, 'rows must be "x"'),
    ],
)
def test_a_choice_that_cannot_be_obeyed_is_refused(load, keywords, message):
    with pytest.raises(DataError, match=message):
        load(PLAIN, **keywords)


def test_a_columns_own_cells_settle_its_decimal_mark(load):
    found = load("0;0;1,234\n1.0;0;1,2340\n0;1;1,234\n1;1;1,234")
    assert np.allclose(found, 1.234)


def test_a_point_between_commas_is_a_decimal_point(load):
    assert np.allclose(load("0,0,1.234\n1,0,1.234\n0,1,1.234\n1,1,1.234"), 1.234)


@pytest.mark.parametrize("name", ["T", "t (K)", "4"])
def test_a_column_is_chosen_by_name_or_number(load, name):
    found = load("x,y,p,T (K)\n" + body("{x},{y},1,{v}"), name=name)
    assert np.allclose(found, plane(points(square(6))))
    with pytest.raises(DataError, match="no column of values named q; it has f"):
        load(PLAIN, name="q")


def test_scattered_samples_reproduce_a_plane(load, dim):
    mesh = disk() if dim == 2 else ball()
    places = np.random.default_rng(0).uniform(-1.5, 1.5, (600, dim))
    found = load(np.column_stack([places, plane(places)]), space(mesh))
    assert np.allclose(found, plane(points(mesh)), rtol=0, atol=1e-8)


def test_part_of_a_3d_grid_reproduces_a_plane(load):
    places = np.delete(np.mgrid[0:1:5j, 0:1:5j, 0:1:5j].reshape(3, -1).T, 62, axis=0)
    mesh = fd.UnitCubeMesh(3, 3, 3)
    found = load(np.column_stack([places, places.sum(axis=1)]), space(mesh))
    assert np.allclose(found, points(mesh).sum(axis=1), rtol=0, atol=1e-7)


def test_samples_on_another_mesh_of_a_curved_domain_cover_it(load):
    places = points(disk(0.23))
    found = load(np.column_stack([places, places[:, 0]]), space(disk()))
    assert abs(found - points(disk())[:, 0]).max() < 0.23**2 / 8


def test_values_may_be_missing_outside_the_domain(load):
    places = np.mgrid[-1.2:1.2:25j, -1.2:1.2:25j].reshape(2, -1).T
    masked = np.where(np.hypot(*places.T) < 1.15, plane(places), np.nan)
    assert np.allclose(
        load(np.column_stack([places, masked]), space(disk())), plane(points(disk()))
    )


FINE = np.mgrid[0:1:31j, 0:1:31j].reshape(2, -1).T


@pytest.mark.parametrize(
    ("places", "message"),
    [
        (FINE[np.hypot(*(FINE - 0.5).T) > 0.25], r"gap: no sample .* of \(0.5, 0.5\)"),
        (FINE[abs(FINE[:, 1] - 0.5) > 0.19], "gap: no sample has y between 0.3 and 0.7"),
        (FINE * (1, 0.97), r"\(.*, 1\) lies 0.03 outside them; such nodes take"),
    ],
)
def test_a_hole_or_a_thin_rim_without_samples_is_warned_of(load, places, message):
    with pytest.warns(MongeAmpereWarning, match=message):
        assert np.allclose(load(np.column_stack([places, places[:, 0]])), points(square(6))[:, 0])
