import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from skimage import io

from cuttlefish_dask import demo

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
    assert "lens blur, uint16" in done.stdout
    assert all(path.read_bytes() == content for path, content in before.items())
    for name, image in IMAGES.items():
        written = name.replace(".", "-blurred-2." if name == "grey.png" else "-blurred.")
        expected = ndimage.convolve(image, demo.lens_blur(image))
        np.testing.assert_array_equal(io.imread(tmp_path / written), expected, strict=True)


def test_the_photographs_need_no_download(monkeypatch):
    monkeypatch.setattr("socket.socket", lambda *args, **kwargs: pytest.fail("used the network"))
    images = demo.load([])
    assert tuple(images) == demo.PHOTOGRAPHS
    assert {image.ndim for image in images.values()} == {2, 3}


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_the_check_notices_one_wrong_pixel(dtype):
    image = IMAGES["grey.png"].astype(dtype)
    result = ndimage.convolve(image, demo.lens_blur(image))
    assert demo.agrees(result, image)
    result[3, 3] += 1
    assert not demo.agrees(result, image)


def test_files_of_one_name_are_kept_apart(tmp_path):
    paths = [tmp_path / "a.png", tmp_path / "a.tif"]
    for path in paths:
        io.imsave(path, IMAGES["grey.png"])
    assert list(demo.load(paths)) == ["a", "a_"]


def test_nothing_usable_ends_before_a_cluster_starts(tmp_path, capsys):
    io.imsave(tmp_path / "stack.tif", np.zeros((6, 9, 9), "u1"), check_contrast=False)
    with pytest.raises(SystemExit, match="2"):
        demo.main([str(tmp_path / "stack.tif"), str(tmp_path / "missing.png")])
    errors = capsys.readouterr().err
    assert "its shape is (6, 9, 9)" in errors
    assert "missing.png: no such file" in errors
