import struct
import zlib

import numpy as np
import pytest
from common import disk, points, space, square, values
from PIL import Image, ImageOps, PngImagePlugin, TiffImagePlugin

from firedrake_ma import DataError, MongeAmpereWarning, load_field
from firedrake_ma.fields.picture import pixels

ROWS = np.arange(12).reshape(3, 4) * 9


def upright(rows):
    return np.asarray(rows)[::-1].T


def save_tiff(path, rows, packed=False, white_is_zero=False):
    """One strip, in the array's own type and byte order, most of which Pillow lacks."""
    order = ">" if rows.dtype.byteorder == ">" else "<"
    data = zlib.compress(rows.tobytes()) if packed else rows.tobytes()
    tags = {256: rows.shape[1], 257: len(rows), 258: 8 * rows.itemsize, 259: 8 if packed else 1}
    tags |= {262: int(not white_is_zero), 273: 8, 278: len(rows), 279: len(data)}
    tags |= {262: 2, 277: 3} if rows.ndim == 3 else {277: 1}
    tags[339] = 1 + "uif".index(rows.dtype.kind)
    entries = [
        struct.pack(f"{order}HHIHxx", tag, 3, 1, value) for tag, value in sorted(tags.items())
    ]
    start = (b"MM" if order == ">" else b"II") + struct.pack(f"{order}HI", 42, 8 + len(data))
    path.write_bytes(start + data + struct.pack(f"{order}H", 10) + b"".join(entries) + bytes(4))
    return path


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_a_tiff_of_any_depth_gives_its_brightness_or_its_numbers(tmp_path, order, packed):
    path = tmp_path / "a.tif"
    for kind in ("i1", "i2", "i4", "f2", "f4", "f8"):
        rows = (ROWS - 20).astype(order + kind)
        assert np.array_equal(pixels(save_tiff(path, rows, packed)), upright(rows)), kind
    rows = (ROWS + 2**31).astype(order + "u4")
    assert np.array_equal(pixels(save_tiff(path, rows, packed)), upright(rows))
    for kind, white in (("u1", 255), ("u2", 65535)):
        rows = ROWS.astype(order + kind)
        assert np.allclose(pixels(save_tiff(path, rows, packed)), upright(ROWS / white))
        assert np.allclose(pixels(save_tiff(path, rows, packed, True)), upright(1 - ROWS / white))
    colours = np.dstack([ROWS * 300, ROWS, ROWS * 0]).astype(order + "u2")
    luma = (0.299 * 300 + 0.587) * ROWS / 65535
    assert np.allclose(pixels(save_tiff(path, colours, packed)), upright(luma))
    assert not TiffImagePlugin.READ_LIBTIFF


def test_whole_numbers_that_may_be_brightness_or_values_are_warned_of(tmp_path):
    path = save_tiff(tmp_path / "a.tif", np.full((2, 2), 13107, dtype="i4"))
    with pytest.warns(MongeAmpereWarning, match="read as brightness"):
        assert np.allclose(values(load_field(path, space(square()))), 0.2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_stands_as_pillow_shows_it(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    image = Image.fromarray(np.uint8(ROWS))
    image.save(tmp_path / "a.png", exif=exif)
    image.save(tmp_path / "a.tif", exif=exif)
    image.save(tmp_path / "lzw.tif", exif=exif, compression="tiff_lzw")
    Image.fromarray(np.float32(ROWS / 255)).save(tmp_path / "float.tif", exif=exif)
    with Image.open(tmp_path / "a.png") as saved:
        expected = upright(ImageOps.exif_transpose(saved)) / 255
    for path in tmp_path.iterdir():
        assert np.allclose(pixels(path), expected), path.name


def test_no_data_of_a_tiff_is_a_hole(tmp_path):
    y, x = np.mgrid[0.99:-0.99:100j, -0.99:0.99:100j]
    rows = np.where(np.hypot(x, y) < 1, 300 + y, -3.4e38)
    Image.fromarray(np.float32(rows)).save(tmp_path / "a.tif", tiffinfo={42113: "-3.4e38"})
    found = values(load_field(tmp_path / "a.tif", space(disk())))
    assert abs(found - 300 - points(disk())[:, 1]).max() < 0.06
    with pytest.raises(DataError, match="gap: pixel"):
        load_field(tmp_path / "a.tif", space(square()))


def test_a_geotiff_that_lies_elsewhere_is_warned_of(tmp_path):
    image = Image.fromarray(np.float32(ROWS))
    tags = {33550: (0.25, 1 / 3, 0.0), 33922: (0.0, 0.0, 0.0, 0.0, 1.0, 0.0)}
    image.save(tmp_path / "a.tif", tiffinfo=tags)
    load_field(tmp_path / "a.tif", space(square()))
    with pytest.warns(MongeAmpereWarning, match=r"GeoTIFF of \(0, 0\) to \(1, 1\)"):
        load_field(tmp_path / "a.tif", space(disk()))


def test_step_chooses_a_frame(tmp_path):
    black, white = (Image.new("L", (4, 3), level) for level in (0, 255))
    black.save(tmp_path / "a.tif", save_all=True, append_images=[white])
    with pytest.warns(MongeAmpereWarning, match="2 frames.*step=0"):
        assert not values(load_field(tmp_path / "a.tif", space(square()))).any()
    assert (values(load_field(tmp_path / "a.tif", space(square()), step=-1)) == 1).all()


def test_odd_metadata_are_passed_over_or_named(tmp_path):
    image = Image.new("L", (8, 6), 255)
    # The resolution is text where a fraction belongs.
    entries = struct.pack("<HHHII", 2, 0x112, 3, 1, 8) + struct.pack("<HHI4s", 0x11B, 2, 2, b"x")
    image.save(tmp_path / "a.jpg", exif=b"Exif\0\0II*\0\x08\0\0\0" + entries + bytes(4))
    assert pixels(tmp_path / "a.jpg").shape == (6, 8)
    image.save(tmp_path / "b.png", exif=b"Exif\0\0nonsense")
    with pytest.warns(MongeAmpereWarning, match="orientation cannot be read"):
        load_field(tmp_path / "b.png", space(square()))
    info = PngImagePlugin.PngInfo()
    info.add_text("history", "edited " * 200_000, zip=True)
    image.save(tmp_path / "c.png", pnginfo=info)
    with pytest.raises(DataError, match="c.png: Pillow cannot read it.*PNG without metadata"):
        pixels(tmp_path / "c.png")
    with pytest.raises(DataError, match="absent.png: No such file"):
        pixels(tmp_path / "absent.png")
