"""Tune a function of dataframe partitions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, wraps
from typing import Any, TypeAlias

import dask.array as da
import dask.dataframe as dd
import pandas as pd
from dask._collections import new_collection
from dask.dataframe.dask_expr._repartition import Repartition
from dask.dataframe.dask_expr._shuffle import BaseSetIndexSortValues
from dask.dataframe.dask_expr._util import _BackendData
from dask.dataframe.dask_expr.io.io import FromPandas
from dask.tokenize import tokenize
from dask.typing import NoDefault, no_default
from dask.utils import has_keyword
from numpy.typing import DTypeLike

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic

from ..loop import argument_checks
from ..loop.call import TunedCall
from ..loop.checks.forms import Declared, Kind, form_of, in_memory
from ..loop.checks.text import TextDtypes
from ..loop.hints import Arguments
from ..loop.identity import data_token, held_token
from ..loop.operator import Operator, Variant, Variants
from .types import Frame, Partition

#: An example of a result, or its columns with their dtypes, or a series' ``(name, dtype)``.
Meta: TypeAlias = Partition | Iterable[object] | DTypeLike

_PANDAS = (pd.DataFrame, pd.Series, pd.Index)
_OPTIONS = {*inspect.signature(dd.map_partitions).parameters, "token"} - {"args", "kwargs"}


def adaptive_map_partitions(
    variants: Variants | Operator,
    df: Frame,
    *args: Any,
    name: str | None = None,
    meta: Meta | NoDefault = no_default,
    context: Callable[..., Sequence[float]] | Sequence[float] | None = None,
    probe: bool = False,
    verify: bool | float | Callable[[Partition, Partition], bool] = False,
    variant: str | None = None,
    policy: str | type[Policy] = "auto",
    dynamic: Dynamic | None = None,
    seed: int | None = None,
    variant_kwargs: Mapping[str, object] | None = None,
    **kwargs: Any,
) -> dd.DataFrame | dd.Series:
    """Like ``map_partitions``, with the fastest of several equivalent functions.

    Each partition is one round. Nothing runs until the result is computed.

    Parameters
    ----------
    variants
        A list or dict of functions that give the same answer, a `grid`, or an `Operator`. The
        first is the reference.
    df
        A Dask frame, series or index. A pandas frame or series becomes one partition, with its
        values, dtypes and row order unchanged.
    *args
        Further arguments of the variants. Dask frames are passed partition by partition, so they
        need as many partitions as ``df``, or one. Anything else is passed whole.
    name
        Name of the tuner. By default it is derived from the variants.
    meta
        An example of the output. Without it, Dask calls the reference once on made-up rows.
    context
        Numbers that predict which variant is fastest, or a function of the variants' arguments
        that returns them.
    probe
        Try unmeasured variants on the first rows of a partition before giving them a whole one.
        Only for functions without side effects that accept any number of rows.
    verify
        Compare the other variants' answers with the reference's: True, a number of rounds for
        each variant, a relative tolerance, or a function ``(expected, actual) -> bool``.
    variant
        Run only the variant of this name.
    policy, dynamic, seed
        As for `Tuner`.
    variant_kwargs
        Keywords for the variants whose names this function has too, such as ``seed``.
    **kwargs
        Options of ``dask.dataframe.map_partitions``; the rest go to the variants.

    Examples
    --------
    >>> numbers = dd.from_pandas(pd.Series([1, 2, 3]), npartitions=2)
    >>> doubles = {"add": lambda part: part + part, "multiply": lambda part: part * 2}
    >>> adaptive_map_partitions(doubles, numbers).compute().tolist()
    [2, 4, 6]
    """
    operator = argument_checks.as_operator(adaptive_map_partitions, variants)
    options = {key: kwargs.pop(key) for key in _OPTIONS & kwargs.keys()}
    tuning: dict[str, Any] = {
        "name": name,
        "context": context,
        "variant": variant,
        "dynamic": dynamic,
        "seed": seed,
    }
    ours = {**tuning, "verify": verify or None, "probe": probe or None}
    keywords = argument_checks.for_variants(operator, ours, kwargs, variant_kwargs)
    label, reference = next(iter(operator.variants.items()))
    asked = ["partition_info"] * has_keyword(reference, "partition_info")
    inputs, known = (as_dask(df), *args), (*keywords, *asked)
    wrapper = adaptive_map_partitions
    argument_checks.check_arguments(wrapper, reference, repr(label), len(inputs), known, _OPTIONS)
    token, rounds = held_token(args, keywords), _rounds(*inputs)
    # Dask computes the collections among the keywords that it is given.
    kept = {key: keywords.pop(key) for key in _OPTIONS & keywords.keys()}
    if meta is no_default:
        plain = partial(reference, **kept) if kept else reference
        meta = _inferred_meta(plain, inputs, {**options, **keywords})
    declaration, text = _Declaration(), TextDtypes()
    frames = (dd.DataFrame, dd.Series, da.Array, *_PANDAS)
    blocks = tuple(at for at, arg in enumerate(inputs) if isinstance(arg, frames))
    call = TunedCall(
        operator,
        size=_rows,
        sample=_first_rows if probe else None,
        verify=verify,
        rounds=rounds,
        policy=policy,
        inputs=token,
        blocks=blocks,
        declared=declaration,
        finish=text,
        whole=[*(at for at, arg in enumerate(args, 1) if _is_whole(arg, rounds)), *keywords, *kept],
        **tuning,
    )
    if isinstance(inputs[0], dd.Index) and options.get("transform_divisions", True):
        # The variants may change the labels, and no round may run to find the new divisions.
        options["clear_divisions"] = True
    function = _PartitionCall(call, asked, kept)
    options["meta"] = meta
    result: dd.DataFrame | dd.Series = dd.map_partitions(function, *inputs, **options, **keywords)
    declaration.kind = form_of(result._meta).kind
    text.settle(result._meta)
    return result


def _inferred_meta(reference: Variant, inputs: Arguments, kwargs: dict[str, Any]) -> Any:
    results = []

    @wraps(reference)
    def watched(*args: object, **kwargs: object) -> object:
        results.append(reference(*args, **kwargs))
        return results[-1]

    meta = dd.map_partitions(watched, *inputs, **kwargs)._meta
    # Dask takes a collection's meta for the result's, and rewords any error inside the function.
    for result in results:
        in_memory(result, "the first variant")
    return meta


def _is_whole(arg: object, rounds: int | None) -> bool:
    if isinstance(arg, dd.DataFrame | dd.Series):
        return rounds != 1 and partition_count(arg) == 1
    return not isinstance(arg, da.Array)


def as_dask(frame: Frame, npartitions: int = 1) -> dd.DataFrame | dd.Series:
    """A Dask frame as it is, or a pandas one wrapped with nothing changed.

    ``dd.from_pandas`` sorts the rows and turns every object column into text, whatever it holds.
    Only a global setting stops the latter, so this builds Dask's internal expression itself.
    """
    if isinstance(frame, dd.DataFrame | dd.Series):
        return frame
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(f"expected a Dask or pandas frame or series, not {type(frame).__name__}")
    data = _BackendData(frame.copy())
    data._token = data_token(data._data)  # noqa: SLF001
    wrapped: dd.DataFrame | dd.Series = new_collection(
        FromPandas(data, npartitions=npartitions, sort=False, pyarrow_strings_enabled=False)
    )
    return wrapped


def partition_count(frame: dd.DataFrame | dd.Series) -> int | None:
    """The number of partitions, or None where Dask would compute data to tell."""
    for step in frame.expr.walk():
        if isinstance(step, BaseSetIndexSortValues):
            return None
        if isinstance(step, Repartition) and dict(
            zip(step._parameters, step.operands, strict=False)
        ).get("partition_size"):
            return None
    return int(frame.npartitions)


class _Declaration:
    """What the graph says of a partition's result. It follows from the rest, and is in no key."""

    kind: Kind

    def __call__(self, args: Arguments) -> Declared:
        """No graph says how many rows a result has. Most functions keep them all."""
        first = form_of(args[0])
        labels = args[0] if isinstance(args[0], pd.Index) else first.labels
        return Declared(self.kind, (first.shape[:1],), False, (first.kind,), labels)

    def __dask_tokenize__(self) -> str:
        return "declaration"


class _PartitionCall:
    """A round on one partition.

    Parameters
    ----------
    keywords
        What to ask Dask for. It passes ``partition_info`` only to a function that names it.
    kwargs
        For the variants, under names that Dask would take for its own.
    """

    def __init__(self, call: TunedCall, keywords: list[str], kwargs: dict[str, object]) -> None:
        self.call, self.keywords, self.kwargs = call, keywords, kwargs
        self.__name__ = call.__name__

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(key, kind) for key in self.keywords])

    def __call__(self, /, *args: object, **kwargs: object) -> object:
        return self.call(*args, **kwargs, **self.kwargs)

    def __dask_tokenize__(self) -> tuple[str, str]:
        return type(self).__name__, tokenize(self.call, self.keywords, self.kwargs)


def _rounds(*args: object) -> int | None:
    frames = [arg for arg in args if isinstance(arg, dd.DataFrame | dd.Series)]
    counts = {count for frame in frames if (count := partition_count(frame))}
    if len(counts - {1}) > 1:
        raise ValueError(
            f"the frames have different numbers of partitions ({sorted(counts)}); "
            "repartition them alike, or to one partition"
        )
    return max(counts, default=None)


def _rows(first: object, /, *args: object, **kwargs: object) -> int:
    frames = [arg for arg in (first, *args) if isinstance(arg, _PANDAS)]
    return max(len(frames[0]), 1) if frames else 1


def _first_rows(
    fraction: float, first: object, /, *args: object, **kwargs: object
) -> tuple[object, ...] | None:
    """The head of a partition, and of the frames that are aligned with it."""
    if not isinstance(first, _PANDAS):
        return None
    # On fewer rows, pandas' cost for each call hides the cost for each row.
    count = max(int(len(first) * fraction), 64)
    # Without the first row, labels that are kept cannot be taken for new ones from 0.
    rows = slice(1, count + 1)

    def labels(frame: Partition) -> pd.Index:
        return frame if isinstance(frame, pd.Index) else frame.index

    def head(arg: object) -> object:
        if not (isinstance(arg, _PANDAS) and labels(arg).equals(labels(first))):
            return arg
        return arg[rows] if isinstance(arg, pd.Index) else arg.iloc[rows].copy()

    return tuple(head(arg) for arg in (first, *args))
