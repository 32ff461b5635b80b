"""The table of regex variants."""

from __future__ import annotations

from ...loop.extras import is_installed
from .base import Engine
from .pcre2 import PCRE2
from .polars import Polars
from .re2 import RE2
from .regex import Regex

REFERENCE = "re"
ENGINES: dict[str, type[Engine]] = {"re2": RE2, "polars": Polars, "pcre2": PCRE2, "regex": Regex}


def installed_variants() -> list[str]:
    return [REFERENCE, *(name for name, engine in ENGINES.items() if is_installed(engine.module))]
