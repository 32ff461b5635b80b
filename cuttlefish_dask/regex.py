"""Regular expressions on Dask string columns: the answer of ``re``, from the fastest variant."""

from cuttlefish_dask.operators.regex.functions import (
    contains,
    count,
    extract,
    findall,
    fullmatch,
    match,
    replace,
)

__all__ = ["contains", "count", "extract", "findall", "fullmatch", "match", "replace"]


def __dir__() -> list[str]:
    return __all__
