"""Names for the types that array code passes around."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

#: An array in memory, whose dtype is known only at run time.
Array = NDArray[Any]
DType = np.dtype[np.generic]
#: The lengths of the blocks along each axis.
Chunks = tuple[tuple[int, ...], ...]

#: The same on both sides of an axis, or ``(before, after)``.
Width = int | tuple[int, int]
#: A rule for what lies past the edge, or a constant.
Edge = Literal["none", "reflect", "mirror", "periodic", "nearest"] | complex
#: As for ``map_overlap``: one setting for all axes, or one for each.
Depth = Width | tuple[Width | None, ...] | Mapping[int, Width | None]
Boundary = Edge | tuple[Edge | None, ...] | Mapping[int, Edge | None]
