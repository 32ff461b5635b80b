import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from skimage import io

from cuttlefish_dask.demo import __main__ as demo
from cuttlefish_dask.demo import files
from cuttlefish_dask.demo.filters import FILTERS, agrees

pytestmark = pytest.mark.usefixtures("no_variant_fails")

rng = np.random.default_rng(0)
IMAGES = {
    "grey.png": rng.integers(256, size=(40, 50), dtype="u1"),
    "rgb.png": rng.integers(256, size=(40, 50, 3), dtype="u1"),
    "rgba.png": rng.integers(256, size=(40, 50, 4), dtype="u1"),
    "deep.png": rng.integers(2**16, size=(40, 50), dtype="u2"),
    "deep-rgb.tif": rng.integers(2**16, size=(40, 50, 3), dtype="u2"),
}


def test_the_users_files_are_blurred_and_none_is_overwritten(tmp_path):
    inputs = {**IMAGES, "grey-blurred.png": IMAGES["rgb.png"]}
    for name, image in inputs.items():
        io.imsave(tmp_path / name, image)
    (tmp_path / "broken.png").write_text("not an image")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = [sys.executable, "-m", "cuttlefish_dask.demo", *before, "--output", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)

    assert "broken.png: not a readable image" in done.stderr
    assert "Traceback" not in done.stderr
    assert done.returncode == 1
    assert "Every result matches SciPy's." in done.stdout
    assert all(f"{how.label}, uint16" in done.stdout for how in FILTERS.values())
    assert all(path.read_bytes() == content for path, content in before.items())
    for name, image in IMAGES.items():
        written = name.replace(".", "-blurred-2." if name == "grey.png" else "-blurred.")
        planes = np.moveaxis(np.atleast_3d(image), 2, 0)
        expected = np.dstack([FILTERS["blur"].scipy(each) for each in planes]).reshape(image.shape)
        np.testing.assert_array_equal(io.imread(tmp_path / written), expected, strict=True)


def test_the_photographs_need_no_download(monkeypatch):
    monkeypatch.setattr("socket.socket", lambda *args, **kwargs: pytest.fail("used the network"))
    images = demo.load([])
    assert tuple(images) == demo.PHOTOGRAPHS
    assert {image.ndim for image in images.values()} == {2, 3}


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_the_check_notices_one_wrong_pixel(name, dtype):
    image = IMAGES["grey.png"].astype(dtype)
    result = FILTERS[name].scipy(image)
    assert agrees(name, result, image)
    result[3, 3] += 1
    assert not agrees(name, result, image)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_photograph_is_turned_upright(tmp_path, orientation):
    picture, exif = Image.fromarray(IMAGES["rgb.png"]), Image.Exif()
    exif[0x0112] = orientation
    picture.save(tmp_path / "a.png", exif=exif)
    picture.save(tmp_path / "a.tif", exif=exif, compression="tiff_lzw")
    tags = [(0x0112, "H", 1, orientation)]
    tifffile.imwrite(tmp_path / "deep.tif", IMAGES["rgb.png"].astype("u2"), extratags=tags)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "a.png")))
    assert upright.shape[0] == (50 if orientation > 4 else 40)
    for path in tmp_path.iterdir():
        image, losses = files.read(path)
        np.testing.assert_array_equal(image, upright, path.name)
        assert not losses


def test_palettes_transparency_and_inks(tmp_path):
    orange = Image.new("RGB", (4, 3), (200, 100, 50))
    orange.putpixel((0, 0), (0, 0, 0))
    palette = orange.quantize(2)
    palette.save(tmp_path / "a.png", transparency=palette.getpixel((0, 0)))
    palette.save(tmp_path / "a.tif")
    orange.save(tmp_path / "b.png", transparency=(0, 0, 0))
    orange.convert("CMYK").save(tmp_path / "c.tif")
    for name in "a.png", "b.png":
        assert files.read(tmp_path / name)[0][0, :2].tolist() == [[0] * 4, [200, 100, 50, 255]]
    for name, losses in ("a.tif", []), ("c.tif", ["it is converted from CMYK to RGB"]):
        np.testing.assert_array_equal(files.read(tmp_path / name)[0], orange)
        assert files.read(tmp_path / name)[1] == losses


@pytest.mark.parametrize("name", ["a.png", "lzw.tif"])
def test_sixteen_bits_of_colour_are_kept_or_their_loss_is_said(tmp_path, name, monkeypatch):
    cv2, deep = pytest.importorskip("cv2"), IMAGES["deep-rgb.tif"]
    cv2.imwrite(tmp_path / name, deep[..., ::-1])
    np.testing.assert_array_equal(files.read(tmp_path / name)[0], deep, strict=True)
    monkeypatch.setattr(files, "is_installed", lambda module: False)
    image, losses = files.read(tmp_path / name)
    assert image.dtype == np.uint16 or "16 bits are cut to 8" in losses[0]


@pytest.mark.parametrize("dtype", ["u1", "f8"])
def test_of_many_pages_the_first_is_used_with_a_word(tmp_path, dtype, capsys):
    stack = rng.integers(256, size=(6, 9, 9)).astype(dtype)
    tifffile.imwrite(tmp_path / "stack.tif", stack)
    np.testing.assert_array_equal(demo.load([tmp_path / "stack.tif"])["stack"], stack[0])
    assert "only the first of its 6 pages" in capsys.readouterr().err


def test_files_of_one_name_are_kept_apart(tmp_path):
    paths = [tmp_path / "a.png", tmp_path / "a.tif"]
    for path in paths:
        io.imsave(path, IMAGES["grey.png"])
    assert list(demo.load(paths)) == ["a", "a_"]


def test_nothing_usable_ends_before_a_cluster_starts(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "stack.tif", np.zeros((9, 9), complex))
    with pytest.raises(SystemExit, match="2"):
        demo.main([str(tmp_path / "stack.tif"), str(tmp_path / "missing.png")])
    errors = capsys.readouterr().err
    assert "complex128 of shape (9, 9)" in errors
    assert "missing.png: no such file" in errors
