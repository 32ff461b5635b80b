"""The table of variants."""

from __future__ import annotations

from ...stencil.variant import Variant
from . import direct, runs

#: The first is the reference.
VARIANTS: dict[str, Variant] = {
    "direct": direct.VARIANT,
    "graph": runs.GRAPH,
    "runs": runs.LOOP,
}
