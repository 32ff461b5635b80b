"""The table of regex variants."""

from __future__ import annotations

from cuttlefish_dask.operators.loop.extras import is_installed
from cuttlefish_dask.operators.regex.variants.base import Engine
from cuttlefish_dask.operators.regex.variants.pcre2 import PCRE2
from cuttlefish_dask.operators.regex.variants.polars import Polars
from cuttlefish_dask.operators.regex.variants.re2 import RE2
from cuttlefish_dask.operators.regex.variants.regex import Regex

REFERENCE = "re"
ENGINES: dict[str, type[Engine]] = {"re2": RE2, "polars": Polars, "pcre2": PCRE2, "regex": Regex}


def installed_variants() -> list[str]:
    return [REFERENCE, *(name for name, engine in ENGINES.items() if is_installed(engine.module))]
