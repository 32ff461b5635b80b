"""A bank of multi-channel filters over images, one round for each image."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from dask.delayed import delayed
from dask.tokenize import tokenize
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.alignment import aligned
from ..arrays.halo.axis import Border
from ..arrays.halo.padding import Halo
from ..arrays.inputs import as_image, is_labelled, matched, padded, result_meta, unlabelled
from ..arrays.types import Array, DType, Shape
from ..filtering import arguments
from ..filtering.arguments import Mode
from ..filtering.results import masked_like
from ..loop.call import TunedCall
from ..loop.identity import data_token, held_token
from ..loop.naming import stable_name
from .kernels.weights import Layout, Weights
from .operator import Filtering, argument, tuner_name

if TYPE_CHECKING:
    from dask.bag import Bag

#: The cost model is not off by this factor between two variants.
_HOPELESS = 2.5
#: A set-up of this many seconds keeps a variant out of all but long jobs.
_COSTLY_STARTUP = 0.5


def paper_features(image: Array, filters: Weights) -> list[float]:
    """The pixels of the image and of the filters, and the two terms of an FFT's cost."""
    n, km = max(image.size, 1), filters.size
    return [n, km, n * math.log(n), km * math.log(km / len(filters))]


class _VariedFiltering(Filtering):
    """Hints for filters that change from image to image, and the best variant with them."""

    against_guesses = True

    def __init__(self, pinned: bool) -> None:
        super().__init__()
        self.pinned = pinned

    def size(self, block: Array, weights: Weights, /) -> float:
        return 1e9 * min(self.guess(block, weights).values(), default=1.0)

    def excluded(self, block: Array, weights: Weights, /) -> Mapping[str, str]:
        # A trial of a variant that suits small filters could cost ten rounds on large ones.
        guesses = {} if self.pinned else self.guess(block, weights)
        ready = [cost for name, cost in guesses.items() if self.startup(name) < _COSTLY_STARTUP]
        limit = _HOPELESS * min(ready, default=math.inf)
        slow = {name: "far too slow here" for name in guesses if guesses[name] > limit}
        return {**super().excluded(block, weights), **slow}

    @property
    def has_samples(self) -> bool:
        # New filters need new spectra, which would be most of what a probe measures.
        return False

    def startup(self, variant: str, /, *args: object, **kwargs: object) -> float:
        # What a variant gains on this image, it gains on only some of the others.
        seconds = super().startup(variant)
        return seconds if seconds < _COSTLY_STARTUP else 4 * seconds


def convolve_bank(
    images: da.Array | ArrayLike | Bag | Sequence[ArrayLike],
    filters: da.Array | ArrayLike | Bag,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: int | Sequence[int] = 0,
    output: DTypeLike | None = None,
    *,
    variant: str | None = None,
    **tuning: Any,
) -> da.Array | Bag:
    """Convolve images with each filter of a bank, and sum over the channels.

    ``result[..., f]`` is the sum over ``c`` of ``scipy.ndimage.convolve(image[..., c],
    filters[f, ..., c])``, taken in floating point, within the tolerance of ``convolve``.

    Parameters
    ----------
    images
        One image (height, width, channels), a stack (count, height, width, channels), or a
        Dask bag or a list of images of any sizes. Grey images have no channel axis.
    filters
        An array (filters, height, width, channels), or (filters, height, width) for grey images.
        With a bag of images it may be a bag, partitioned alike, with a bank for each image.
    mode, cval, origin
        As for ``convolve``.
    output
        A float or complex dtype. By default float32, or wider if the images need it.
    variant
        Run only this variant; see ``variants("convolve")``.
    **tuning
        As for ``convolve``. ``context`` is a function of the padded image and the filters. For a
        bag it defaults to the Cuttlefish paper's four features; ``context=None`` turns them off.

    Returns
    -------
    dask.array.Array or dask.bag.Bag
        An array for an array, a bag for a bag or a list. The filters replace the channels as the
        last axis.

    Examples
    --------
    >>> convolve_bank(np.ones((32, 48, 3)), np.ones((10, 5, 5, 3))).shape
    (32, 48, 10)
    """
    arguments.check_tuning("convolve_bank", tuning)
    arguments.check_edges(mode, cval)
    dtype = arguments.output_dtype(output)
    if dtype is not None and dtype.kind not in "fc":
        raise TypeError(f"a bank's output must be a float or complex dtype, not {dtype}")
    settings = _Settings(mode, cval, tuple(arguments.per_axis(origin, 2)), dtype)
    bagged = isinstance(images, list | tuple) or _is_bag(images)
    return (_over_bag if bagged else _over_array)(
        images, filters, settings, {"variant": variant, **tuning}
    )


def _is_bag(value: object) -> bool:
    if not hasattr(value, "npartitions") or isinstance(value, da.Array):
        return False
    from dask.bag import Bag

    return isinstance(value, Bag)


def _checked(filters: Any, image: object = None) -> Array | da.Array:
    if is_labelled(filters) and is_labelled(image):
        own = [dim for dim in filters.dims if dim not in getattr(image, "dims", ())]
        filters = matched(filters.transpose(*own, ...) if len(own) == 1 else filters, image)
    filters = arguments.numeric(filters, "filters")
    if filters.ndim not in (3, 4):
        raise ValueError(
            "filters must be (filters, height, width, channels), or (filters, height, width) "
            f"for grey images, not {filters.shape}"
        )
    return filters


@dataclass(frozen=True)
class _Settings:
    mode: Mode
    cval: complex
    origin: tuple[int, ...]
    output: DType | None

    def plan(self, shape: Shape, dtype: DType, filters: Array | da.Array) -> tuple[Halo, Layout]:
        """How to pad one image, and how to read the filters."""
        arguments.check_dtype(dtype, "an image")
        if len(shape) != filters.ndim - 1 or shape[2:] != filters.shape[3:]:
            wanted = ", ".join(["height", "width", *map(str, filters.shape[3:])])
            raise ValueError(
                f"filters of shape {filters.shape} need images of shape ({wanted}), not {shape}"
            )
        colour = len(shape) - 2
        extent, origin = filters.shape[1:3] + (1,) * colour, self.origin + (0,) * colour
        halo = arguments.halo(extent, origin, True, [self.mode] * len(extent), self.cval, dtype)
        result = arguments.result_dtype(
            np.promote_types(dtype, np.float32), filters.dtype, self.output
        )
        return halo, Layout((*filters.shape, 1)[:4], (2, 0, 1)[1 - colour :], result, bank=True)


def _over_array(
    images: object, filters: object, settings: _Settings, tuning: dict[str, Any]
) -> da.Array:
    if _is_bag(filters):
        raise TypeError("a bag of filters needs a bag of images")
    filters = _checked(filters, images)
    [x] = aligned([as_image(images)])
    stacked, colour = int(x.ndim == filters.ndim), filters.ndim == 4
    halo, layout = settings.plan(x.shape[stacked:], x.dtype, filters)
    if colour and x.numblocks[-1] > 1:
        x = x.rechunk({x.ndim - 1: -1})
    halo = Halo((Border(),) * stacked + halo.borders, halo.filled_dtype)
    count = math.prod(x.numblocks[stacked:]) * (x.shape[0] if stacked else 1)
    if tuning.get("name") is None:
        tuning["name"] = tuner_name("convolve_bank", x, filters, layout)
    call = TunedCall(Filtering(), rounds=count if count > 0 else None, **tuning)
    result: da.Array = da.map_blocks(
        _EachOfStack(call) if stacked else call,
        padded(x, halo),
        argument(filters, layout),
        chunks=(*x.chunks[: stacked + 2], (len(filters),)),
        new_axis=None if colour else x.ndim,
        meta=result_meta(x, stacked + 3, layout.output),
    )
    return result


@dataclass(frozen=True)
class _EachOfStack:
    call: TunedCall
    __name__ = "convolve_bank"

    def __call__(self, images: Array, weights: Weights) -> Array:
        if len(images) == 1:
            return np.expand_dims(self.call(images[0], weights), 0)
        valid = weights.parts[0].valid(images.shape[1:3])
        results = np.moveaxis(np.empty((len(images), len(weights), *valid), weights.output), 1, -1)
        if np.ma.isMaskedArray(images):
            results = masked_like(images, results, np.zeros(results.shape, bool))
        for at, image in enumerate(images):
            results[at] = self.call(image, weights)
        return results


def _over_bag(images: Any, filters: Any, settings: _Settings, tuning: dict[str, Any]) -> Bag:
    import dask.bag as db

    count = None
    if not _is_bag(images):
        # Dask names a bag by its own token of the items, which would miss a transposed image.
        images = [image if is_labelled(image) else unlabelled(image) for image in images]
        tagged = db.from_sequence([(data_token(image), image) for image in images])
        count, images = len(images) or None, tagged.pluck(1)
    if _is_bag(filters):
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
        arguments.halo(bank.shape[1:3], settings.origin, True, ["nearest"] * 2, 0, bank.dtype)
    tuning.setdefault("context", paper_features)
    if tuning.get("name") is None:
        tuning["name"] = stable_name(f"convolve_bank-{shape}", settings.output, tuning["context"])
    operator = _VariedFiltering(tuning["variant"] is not None) if _is_bag(filters) else Filtering()
    call = TunedCall(operator, rounds=count or images.npartitions, **tuning)
    if not _is_bag(filters):
        filters = delayed(filters, name=f"filters-{tokenize(filters, held_token(filters))}")
    result: Bag = images.map(_OneImage(call, settings), filters)
    return result


@dataclass(frozen=True)
class _OneImage:
    call: TunedCall
    settings: _Settings
    __name__ = "convolve_bank"

    def __call__(self, image: ArrayLike, filters: ArrayLike) -> Array:
        filters, image = _checked(filters, image), unlabelled(image)
        image = np.ma.asarray(image) if np.ma.isMaskedArray(image) else np.asarray(image)
        halo, layout = self.settings.plan(image.shape, image.dtype, filters)
        result: Array = self.call(halo.pad(image), Weights(filters, layout))
        return result
