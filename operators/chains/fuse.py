"""Rewrite a graph so that each chain is one layer."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import dask.array as da
from dask.highlevelgraph import HighLevelGraph
from dask.utils import key_split

from ..arrays.halo.layers import graph_of
from ..arrays.inputs import is_labelled, unlabelled
from .planning import Draft, drafts, inputs_first


def fuse(*arrays: Any, explain: bool = False) -> Any:
    """Run each chain of filters and pointwise steps in the arrays' graphs as one task a block.

    Call it last, on everything that you will compute: a step that something else needs is then
    left out of the chains, and nothing is computed twice. With ``array.query-planning`` it returns
    its arguments as they are.

    Parameters
    ----------
    *arrays
        Dask arrays, DataArrays or Datasets.
    explain
        Print each chain, and why it starts where it does.

    Returns
    -------
    array or tuple of arrays
        The same values, chunks and keys: one array for one argument, and otherwise a tuple.

    Examples
    --------
    >>> from cuttlefish_dask import ndfilters
    >>> x = da.ones((64, 64), chunks=32)
    >>> y = fuse(ndfilters.maximum_filter(ndfilters.sobel(x) > 0, 5), explain=True)
    sobel, gt, maximum_filter: one task, with a halo of 3 x 3
      starts from ones_like: it is not known to be a filter or pointwise
    """
    if not arrays:
        raise TypeError("fuse needs at least one array")
    for x in arrays:
        if not (
            is_labelled(x) or hasattr(type(x), "data_vars") or isinstance(unlabelled(x), da.Array)
        ):
            advice = "; write fuse(*arrays)" * isinstance(x, list | tuple)
            raise TypeError(
                f"fuse takes Dask arrays and DataArrays, not {type(x).__name__}{advice}"
            )
    found = arrays if da.array_expr_enabled() else _fused(arrays, explain=explain)
    return found if len(found) > 1 else found[0]


def composed(result: da.Array, x: da.Array) -> da.Array:
    """``fuse`` for a filter that is made of others. Nobody knows yet who else will use ``x``."""
    return result if da.array_expr_enabled() else _fused((result,), ends=[x.name])[0]


def _fused(
    arrays: tuple[Any, ...], ends: Collection[str] = (), explain: bool = False
) -> tuple[Any, ...]:
    lazy = [x for x in arrays if isinstance(x.__dask_graph__(), HighLevelGraph)]
    graph = HighLevelGraph.merge(*(x.__dask_graph__() for x in lazy))
    results = [name for x in lazy for name in x.__dask_layers__()]
    chains = drafts(graph, results, ends)
    if explain:
        print("\n".join(map(_described, chains)) or "There is no filter to fuse.")
    layers, dependencies = dict(graph.layers), dict(graph.dependencies)
    for draft in (draft for draft in chains if len(draft.steps) > 1):
        old, (added, needed) = layers[draft.root.name], graph_of(draft.plan(graph))
        for layer in added.values():
            layer.annotations = old.annotations
        added[draft.root.name].collection_annotations = old.collection_annotations
        layers |= added
        dependencies |= needed
    graph = HighLevelGraph(layers, dependencies)

    def rebuilt(x: Any) -> Any:
        names = x.__dask_layers__() if any(x is each for each in lazy) else ()
        if not names or not all(name in layers for name in names):
            return x
        used = inputs_first(graph, names)
        own = HighLevelGraph({n: layers[n] for n in used}, {n: dependencies[n] for n in used})
        rebuild, args = x.__dask_postpersist__()
        return rebuild(own, *args)

    return tuple(map(rebuilt, arrays))


def _described(draft: Draft) -> str:
    names = ", ".join(step.function.__name__ for step, _ in reversed(draft.steps))
    halo = max((need.margin for need in draft.needs.values()), key=lambda m: (len(m), sum(m)))
    lines = [f"{names}: one task, with a halo of {' x '.join(map(str, halo))}"]
    for name in draft.needs:
        lines.append(f"  starts from {key_split(name)}: {draft.stops.get(name, 'it is in memory')}")
    return "\n".join(lines)
