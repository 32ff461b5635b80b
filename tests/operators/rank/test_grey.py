import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from cuttlefish_dask import ndfilters, ndmorph

NAMES = [name for name in ndmorph.__all__ if name.startswith(("grey", "morph")) or "tophat" in name]
IMAGE = np.random.default_rng(0).integers(250, size=(3, 20, 24)).astype("u1")
SLOPE = np.tril(np.ones((4, 3), bool))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {"size": (5, 2, 4), "origin": (1, -1, 1), "mode": "mirror"}),
        ("f4", {"footprint": SLOPE[None], "mode": "constant", "cval": 99.5, "origin": (0, 1, 0)}),
        (">i2", {"structure": np.zeros((1, 2, 3)), "mode": "wrap"}),
    ],
)
def test_it_is_scipys(name, dtype, options):
    image = IMAGE.astype(dtype)
    result = getattr(ndmorph, name)(da.from_array(image, (2, 7, 9)), **options)
    expected = getattr(ndimage, name)(image.astype(image.dtype.name), **options)
    np.testing.assert_array_equal(result.compute(), expected, strict=True)


@pytest.mark.parametrize("name", ["white_tophat", "black_tophat", "grey_closing"])
@pytest.mark.parametrize(("image", "output"), [(IMAGE > 99, None), (IMAGE, "f4")])
def test_flags_axes_and_another_output(name, image, output):
    result = getattr(ndmorph, name)(image, None, SLOPE, None, output, axes=(1, 2))
    expected = getattr(ndimage, name)(image, None, SLOPE[None], None, output)
    np.testing.assert_array_equal(result.compute(), expected, strict=True)


def test_a_top_hat_is_fused_but_not_with_its_input():
    smooth = ndfilters.median_filter(da.from_array(IMAGE[0], 12).persist(), 3)
    assert len(dask.optimize(ndmorph.white_tophat(smooth, 5))[0].dask) == (1 + 2 + 2) * 4


def test_heights_are_refused():
    with pytest.raises(NotImplementedError, match=r"flat.*footprint="):
        ndmorph.grey_erosion(IMAGE, structure=np.ones((1, 3, 3)))
