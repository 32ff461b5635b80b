"""Regular expressions on Dask string columns: the answer of ``re``, from the fastest engine."""

from cuttlefish_dask.operators.regex.functions import (
    contains,
    count,
    extract,
    findall,
    fullmatch,
    match,
    replace,
)
from cuttlefish_dask.operators.regex.plan import installed_variants as installed_variants

__all__ = ["contains", "count", "extract", "findall", "fullmatch", "match", "replace"]
