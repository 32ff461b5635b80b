"""From images and a bank of filters to a graph, for an array or for a bag."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from dask.delayed import delayed
from dask.tokenize import tokenize
from numpy.typing import ArrayLike

from ...arrays.alignment import aligned
from ...arrays.halo.axis import Border
from ...arrays.halo.boxes import padded
from ...arrays.halo.padding import Halo
from ...arrays.inputs import as_image, is_labelled, matched, result_meta, unlabelled
from ...arrays.types import Array, DType, Shape
from ...convolution.dense import Dense
from ...convolution.variants.table import VARIANTS
from ...loop.call import TunedCall
from ...loop.identity import data_token, held_token
from ...loop.naming import stable_name
from ...stencil import edges
from ...stencil.edges import Mode
from ...stencil.graph import in_slabs, tuned
from ...stencil.operator import Stencil
from ...stencil.results import masked_like
from ...stencil.stage import Stage
from ...stencil.tiles import valid_shape
from . import arguments

if TYPE_CHECKING:
    from dask.bag import Bag


def paper_features(image: Array, filters: Array) -> list[float]:
    """The pixels of the image and of the filters, and the two terms of an FFT's cost."""
    n, km = max(image.size, 1), filters.size
    return [n, km, n * math.log(n), km * math.log(km / len(filters))]


class _VariedFiltering(Stencil):
    """Hints for filters that change from image to image, and the best variant with them."""

    against_guesses = True

    def size(self, block: Array, stage: Stage, /) -> float:
        return 1e9 * min(self.guess(block, stage).values(), default=1.0)

    @property
    def has_samples(self) -> bool:
        # New filters need new spectra, which would be most of what a probe measures.
        return False


def is_bag(value: object) -> bool:
    if not hasattr(value, "npartitions") or isinstance(value, da.Array):
        return False
    from dask.bag import Bag

    return isinstance(value, Bag)


def _checked(filters: Any, image: object = None) -> Array | da.Array:
    if is_labelled(filters) and is_labelled(image):
        own = [dim for dim in filters.dims if dim not in getattr(image, "dims", ())]
        filters = matched(filters.transpose(*own, ...) if len(own) == 1 else filters, image)
    bank = arguments.numeric(filters, "filters")
    if bank.ndim not in (3, 4):
        raise ValueError(
            "filters must be (filters, height, width, channels), or (filters, height, width) "
            f"for grey images, not {bank.shape}"
        )
    return bank


@dataclass(frozen=True)
class Settings:
    mode: Mode
    cval: complex
    origin: tuple[int, ...]
    output: DType | None

    def stage(self, shape: Shape, dtype: DType, filters: Array | da.Array) -> Dense:
        """For one image."""
        arguments.check_dtype(dtype, "an image")
        if len(shape) != filters.ndim - 1 or shape[2:] != filters.shape[3:]:
            wanted = ", ".join(["height", "width", *map(str, filters.shape[3:])])
            raise ValueError(
                f"filters of shape {filters.shape} need images of shape ({wanted}), not {shape}"
            )
        colour = len(shape) - 2
        extent, origin = filters.shape[1:3] + (1,) * colour, self.origin + (0,) * colour
        halo = edges.halo(extent, origin, True, [self.mode] * len(extent), self.cval, dtype)
        result = arguments.result_dtype(
            np.promote_types(dtype, np.float32), filters.dtype, self.output
        )
        order = (2, 0, 1)[1 - colour :]
        return Dense(
            "convolve_bank", shape, dtype, halo, result, False, order, filters, is_bank=True
        )


def over_array(
    images: object, filters: object, settings: Settings, tuning: dict[str, Any]
) -> da.Array:
    if is_bag(filters):
        raise TypeError("a bag of filters needs a bag of images")
    filters = _checked(filters, images)
    [x] = aligned([as_image(images)])
    stacked, colour = int(x.ndim == filters.ndim), filters.ndim == 4
    stage, chunks = settings.stage(x.shape[stacked:], x.dtype, filters), x.chunks[: stacked + 2]
    if split := {stacked + axis: -1 for axis in stage.whole if x.numblocks[stacked + axis] > 1}:
        x = x.rechunk(split)
    halo = stage.halo.without(stage.whole)
    count = math.prod(x.numblocks[stacked:]) * (x.shape[0] if stacked else 1)
    name = partial(stage.tuner_name, tuple(map(max, x.chunks)))
    call = tuned(Stencil(VARIANTS), name, count if count > 0 else None, tuning)
    result: da.Array = da.map_blocks(
        _EachImage(call),
        padded(x, Halo((Border(),) * stacked + halo.borders, halo.filled_dtype)),
        stage if (lazy := stage.apart()) is None else lazy,
        chunks=(*x.chunks[: stacked + 2], (len(filters),)),
        new_axis=None if colour else x.ndim,
        meta=result_meta(x, stacked + 3, stage.dtype),
    )
    return result if chunks == result.chunks[:-1] or not split else result.rechunk((*chunks, -1))


@dataclass(frozen=True)
class _EachImage:
    call: TunedCall
    __name__ = "convolve_bank"

    def __call__(self, images: Array, stage: Dense) -> Array:
        if images.ndim == len(stage.order):
            return in_slabs(self.call, images, stage)
        if len(images) == 1:
            return np.expand_dims(self(images[0], stage), 0)
        valid = valid_shape(images.shape[1:], stage.halo.without(stage.whole).extent)[:2]
        results = np.moveaxis(np.empty((len(images), stage.layout[0], *valid), stage.dtype), 1, -1)
        if np.ma.isMaskedArray(images):
            results = masked_like(images, results, np.zeros(results.shape, bool))
        for at, image in enumerate(images):
            results[at] = self(image, stage)
        return results


def over_bag(images: Any, filters: Any, settings: Settings, tuning: dict[str, Any]) -> Bag:
    import dask.bag as db

    count = None
    if not is_bag(images):
        # Dask names a bag by its own token of the items, which would miss a transposed image.
        images = [image if is_labelled(image) else unlabelled(image) for image in images]
        tagged = db.from_sequence([(data_token(image), image) for image in images])
        count, images = len(images) or None, tagged.pluck(1)
    if is_bag(filters):
        if filters.npartitions != images.npartitions:
            raise ValueError(
                f"the filters have {filters.npartitions} partitions "
                f"and the images {images.npartitions}; they must be partitioned alike"
            )
        shape = "mixed"
    else:
        bank = _checked(filters)
        # Labelled filters are matched to each image.
        filters, shape = filters if is_labelled(filters) else bank, "x".join(map(str, bank.shape))
        # What is wrong for every image is refused now.
        edges.halo(bank.shape[1:3], settings.origin, True, ["nearest"] * 2, 0, bank.dtype)
    features = tuning.get("context", paper_features)
    name = partial(stable_name, f"convolve_bank-{shape}", settings.output, features)
    # With one bank for all images, they say no more than the size does, and cost exploring.
    tuning.setdefault("context", paper_features if is_bag(filters) else None)
    operator = (_VariedFiltering if is_bag(filters) else Stencil)(VARIANTS)
    call = tuned(operator, name, count or images.npartitions, tuning)
    if not is_bag(filters):
        filters = delayed(filters, name=f"filters-{tokenize(filters, held_token(filters))}")
    result: Bag = images.map(_OneImage(call, settings), filters)
    return result


@dataclass(frozen=True)
class _OneImage:
    call: TunedCall
    settings: Settings
    __name__ = "convolve_bank"

    def __call__(self, image: ArrayLike, filters: ArrayLike) -> Array:
        filters, image = _checked(filters, image), unlabelled(image)
        image = np.ma.asarray(image) if np.ma.isMaskedArray(image) else np.asarray(image)
        stage = self.settings.stage(image.shape, image.dtype, np.asarray(filters))
        return in_slabs(self.call, stage.halo.without(stage.whole).pad(image), stage)
