import dask.array as da
import dask.bag as db
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask.operators.filters.calls.banks import paper_features
from tests.helpers import details
from tests.operators.convolution.promise import allowed_error, assert_within

rng = np.random.default_rng(0)
PHOTO = rng.integers(256, size=(30, 40, 3), dtype="u1")
FILTERS = rng.normal(size=(3, 5, 4, 3))


def assert_bank(result, image, filters, dtype="f4", **edges):
    if image.ndim == 2:
        image, filters = image[..., None], filters[..., None]
    assert (result.shape, result.dtype) == ((*image.shape[:2], len(filters)), dtype)
    planes = np.moveaxis(image, -1, 0).astype(np.result_type(image, float))
    for n, each in enumerate(filters):
        pairs = list(zip(planes, np.moveaxis(each, -1, 0), strict=True))
        with np.errstate(all="ignore"):
            expected = sum(ndimage.convolve(*pair, **edges) for pair in pairs)
        allowed = [
            allowed_error(*pair, result.dtype, **edges) / abs(pair[1]).sum() for pair in pairs
        ]
        assert_within(result[..., n], expected, np.max(allowed, axis=0) * abs(each).sum())


@pytest.mark.parametrize("count", [1, 3, 9])
def test_one_image_in_blocks(variant, count):
    filters, edges = (
        rng.normal(size=(count, 5, 4, 3)),
        {"mode": "constant", "cval": 0.5, "origin": 1},
    )
    result = cf.convolve_bank(da.from_array(PHOTO, (16, 25, 2)), filters, variant=variant, **edges)
    assert result.shape == (30, 40, count)
    assert_bank(result.compute(), PHOTO, filters, **edges)


def test_holes_stay_under_each_filters_own_weights(variant):
    image = rng.random((40, 40, 2))
    image[5, 5, 0], image[20, 8, 1], image[10, 30, 0], image[25:] = np.nan, np.inf, -1e30, 0
    filters = rng.normal(size=(3, 8, 8, 2)) * (rng.random((3, 8, 8, 2)) < 0.5)
    assert_bank(cf.convolve_bank(image, filters, variant=variant).compute(), image, filters, "f8")


ROUTES = {
    "blocks": lambda x, f: cf.convolve_bank(da.from_array(x, (16, 25, 2)), f).compute(),
    "stack": lambda x, f: cf.convolve_bank(np.ma.stack([x[::-1], x]), f).compute()[1],
    "stack of one": lambda x, f: cf.convolve_bank(x[None], f).compute()[0],
    "list": lambda x, f: cf.convolve_bank([x], f).compute(scheduler="sync")[0],
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_masked_value_masks_what_it_would_have_changed(route):
    rng = np.random.default_rng(0)
    image = np.ma.array(PHOTO, mask=rng.random(PHOTO.shape) < 0.01)
    filters = FILTERS * (rng.random(FILTERS.shape) < 0.5)
    result = ROUTES[route](image, filters)
    assert not np.isnan(result.data).any()
    assert_bank(result.filled(np.nan), image.astype("f4").filled(np.nan), filters)


@pytest.mark.parametrize("grey", [False, True])
def test_a_stack_takes_a_round_for_each_image(grey):
    stack = np.stack([np.roll(PHOTO, n, 0) for n in range(5)])
    stack, filters = (stack[..., 0], FILTERS[..., 0]) if grey else (stack, FILTERS)
    result = cf.convolve_bank(da.from_array(stack, {0: 2}), filters)
    assert result.shape == (5, 30, 40, 3)
    for each, image in zip(result.compute(), stack, strict=True):
        assert_bank(each, image, filters)
    assert cf.report().to_frame().rounds.sum() == 5


def test_a_bag_of_images_of_different_sizes(client):
    images = [PHOTO[n:, 2 * n :] for n in range(6)]
    result = cf.convolve_bank(db.from_sequence(images, npartitions=3), FILTERS, "wrap", output="f8")
    for each, image in zip(result.compute(), images, strict=True):
        assert_bank(each, image, FILTERS, "f8", mode="wrap")
    assert cf.report().to_frame().rounds.sum() == 6


def test_a_bank_for_each_image():
    images, banks = [PHOTO, PHOTO[..., 0]], [FILTERS, FILTERS[1:, :3, :, 0] * 1j]
    result = cf.convolve_bank(images, db.from_sequence(banks), context=None)
    colour, grey = result.compute(scheduler="sync")
    assert_bank(colour, PHOTO, FILTERS)
    assert_bank(grey, images[1], banks[1], "c8")


def test_a_hopeless_variant_is_not_tried_on_changing_filters_unless_pinned():
    banks = db.from_sequence([rng.normal(size=(2, k, k, 3)) for k in (12, 13, 14)])
    images = [np.tile(PHOTO, (3, 3, 1))] * 3
    for name, variant in ("free", None), ("pinned", "direct"):
        cf.convolve_bank(images, banks, name=name, variant=variant).compute(scheduler="sync")
    frame = cf.report().to_frame().query("variant == 'direct'").set_index("tuner")
    assert frame.rounds.to_dict() == {"free": 0, "pinned": 3}
    assert "expected to be slower" in details()


def test_the_papers_features():
    expected = [3600, 180, 3600 * np.log(3600), 180 * np.log(60)]
    assert paper_features(PHOTO, FILTERS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("images", "filters", "options", "error", "message"),
    [
        (PHOTO, FILTERS[..., :2], {}, ValueError, r"\(height, width, 2\)"),
        (PHOTO[0], FILTERS, {}, ValueError, r"\(height, width, 3\)"),
        (PHOTO, FILTERS[0, 0], {}, ValueError, "filters must be"),
        (PHOTO, FILTERS, {"output": "u1"}, TypeError, "float or complex"),
        (PHOTO, db.from_sequence([FILTERS]), {}, TypeError, "bag of images"),
        ([PHOTO, PHOTO], db.from_sequence([FILTERS]), {}, ValueError, "partitioned alike"),
        ([PHOTO], FILTERS, {"origin": 3}, ValueError, "origin"),
    ],
)
def test_bad_input_is_refused_at_once(images, filters, options, error, message):
    with pytest.raises(error, match=message):
        cf.convolve_bank(images, filters, **options)
