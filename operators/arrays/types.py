"""Names for the types that array code passes around."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An array in memory, whose dtype is known only at run time.
Array = NDArray[Any]
DType = np.dtype[np.generic]
Shape = tuple[int, ...]
#: The lengths of the blocks along each axis.
Chunks = tuple[tuple[int, ...], ...]
#: Where a part of an array starts and stops along each axis.
Box = tuple[tuple[int, int], ...]
#: A box of whole blocks, by their numbers.
Span = tuple[range, ...]
