"""Read image files as a viewer shows them, and say what cannot be kept."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import tifffile
from numpy.typing import NDArray
from PIL import ImageOps

from cuttlefish_dask.process.extras import is_installed

Image = NDArray[Any]

_ORIENTATION, _BITS, _PNG_DEPTH = 0x0112, 0x0102, 24
#: Pillow's modes that are filtered as they are.
_PLAIN = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")


def read(path: Path) -> tuple[Image, list[str]]:
    """A grey or colour image and what was lost of it, or a ValueError that says why not."""
    if not path.is_file():
        raise ValueError("no such file")
    losses: list[str] = []
    try:
        try:
            with PIL.Image.open(path) as opened:
                image = _by_pillow(opened, path, losses)
        except PIL.UnidentifiedImageError:  # Such as colour in floats.
            image, losses = _by_tifffile(path), _pages(_page_count(path))
    except PIL.Image.DecompressionBombError as error:
        raise ValueError(f"it has over {2 * (PIL.Image.MAX_IMAGE_PIXELS or 0):,} pixels") from error
    except Exception as error:  # Each format's reader has errors of its own.
        raise ValueError("not a readable image") from error
    is_picture = image.ndim == 2 or (image.ndim == 3 and image.shape[2] <= 4)
    if not (image.size and is_picture and image.dtype.kind in "iuf"):
        raise ValueError(f"not a grey or colour image: {image.dtype} of shape {image.shape}")
    dtype = np.float32 if image.dtype == np.float16 else image.dtype.newbyteorder("=")
    return np.ascontiguousarray(image, dtype), losses


def _pages(count: int) -> list[str]:
    return [f"only the first of its {count} pages or frames is used"] * (count > 1)


def _page_count(path: Path) -> int:
    with tifffile.TiffFile(path) as file:
        return len(file.pages)


def _by_pillow(opened: PIL.Image.Image, path: Path, losses: list[str]) -> Image:
    losses += _pages(getattr(opened, "n_frames", 1))
    if opened.info.get("icc_profile"):
        losses.append("its colour profile is neither applied nor copied")
    if _is_deep_colour(opened, path):
        if (deep := _deep_colour(opened, path)) is not None:
            return deep
        losses.append("its 16 bits are cut to 8; the extra [opencv] would keep them")
    upright = ImageOps.exif_transpose(opened) or opened
    mode, clear = upright.mode, upright.has_transparency_data
    if mode not in (*_PLAIN, "1", "P", "PA"):
        losses.append(f"it is converted from {mode} to RGB")
    if mode.startswith("I;16") and clear:
        losses.append("its transparent shade is made opaque")
    elif mode not in _PLAIN or clear:
        upright = upright.convert(("L" if mode in ("1", "L", "LA") else "RGB") + "A" * clear)
    return np.asarray(upright)


def _is_deep_colour(opened: PIL.Image.Image, path: Path) -> bool:
    """Pillow gives 8 bits of such a file without a word."""
    if opened.mode not in ("LA", "RGB", "RGBA"):
        return False
    if opened.format == "PNG":
        with path.open("rb") as file:
            return file.read(_PNG_DEPTH + 1)[-1] > 8
    return opened.format == "TIFF" and int(np.max(opened.getexif().get(_BITS, 8))) > 8


def _deep_colour(opened: PIL.Image.Image, path: Path) -> Image | None:
    if opened.format == "TIFF":
        with suppress(ValueError, KeyError, ImportError):  # A compression that it lacks.
            return _by_tifffile(path)
    if not is_installed("cv2"):
        return None
    import cv2

    image: Image | None = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None or image.ndim != 3:
        return None
    image = image[..., [2, 1, 0, 3][: image.shape[2]]]
    # OpenCV turns a TIFF upright by itself.
    return (
        image if opened.format == "TIFF" else _upright(image, opened.getexif().get(_ORIENTATION, 1))
    )


def _by_tifffile(path: Path) -> Image:
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        image = np.moveaxis(page.asarray(), 0, -1) if page.axes == "SYX" else page.asarray()
        return _upright(image, int(page.tags.valueof(_ORIENTATION, 1)))


def _upright(image: Image, orientation: int) -> Image:
    turned = image.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else image
    flips = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}
    return np.flip(turned, flips.get(orientation, ()))


def write(stem: str, image: Image, folder: Path) -> Path:
    """Write under a name that is not taken, as PNG if that can hold the image."""
    png = image.dtype == np.uint8 or (image.dtype == np.uint16 and image.ndim == 2)
    suffix = ".png" if png else ".tif"
    path, copy = folder / f"{stem}{suffix}", 1
    while path.exists() or path.is_symlink():
        copy += 1
        path = folder / f"{stem}-{copy}{suffix}"
    if png:
        PIL.Image.fromarray(image).save(path)
    else:
        colour = image.ndim == 3 and image.shape[2] >= 3
        layout = {"planarconfig": "contig"} if image.ndim == 3 else {}
        tifffile.imwrite(path, image, photometric="rgb" if colour else "minisblack", **layout)
    return path
