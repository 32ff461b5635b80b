"""The table of regex variants."""

from __future__ import annotations

from cuttlefish_dask.process.extras import is_installed

from .base import Variant
from .pcre2 import PCRE2
from .polars import Polars
from .re2 import RE2
from .regex import Regex

REFERENCE = "re"
#: It needs no translation of the pattern, and so is no `Variant`.
WORDS = "words"
VARIANTS: dict[str, type[Variant]] = {"re2": RE2, "polars": Polars, "pcre2": PCRE2, "regex": Regex}


def installed_variants() -> list[str]:
    return [
        REFERENCE,
        *(name for name, variant in VARIANTS.items() if is_installed(variant.module)),
        WORDS,
    ]
