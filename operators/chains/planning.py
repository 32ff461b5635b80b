"""Grow chains from a graph's results towards its sources, and say why each one stops."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from dask.highlevelgraph import HighLevelGraph

from ..arrays.halo.axis import Border
from ..arrays.halo.groups import grouped
from ..arrays.halo.layers import StripLayer, stored_in
from ..arrays.halo.padding import Halo
from ..arrays.halo.plan import Plan, Source
from ..arrays.mapped import Mapped
from ..arrays.types import Array, Chunks, Shape
from .chain import Chain, Member, Operand, grown
from .steps import Pointwise, Step, step_of

#: What a filter saves by joining a chain: the tasks for each block, and the copy of each value.
#: It joins only if its margin costs less, so a chain is never the slower.
_BLOCK_SECONDS, _VALUE_SECONDS = 5e-4, 1e-9
#: A pointwise step saves nothing itself, and may spend this share for the filter behind it.
_POINTWISE_SHARE = 0.25
#: What a task waits on or holds at once, in boxes of the result, unless that is few values.
_MOST_BOXES, _FEW_VALUES = 6, 2**21


class Need(NamedTuple):
    """What a chain needs of an array that it does not compute itself."""

    source: Source
    margin: Shape
    #: The axes on which a member wraps it around.
    wrapped: frozenset[int]

    @property
    def shape(self) -> Shape:
        return tuple(map(sum, self.source.chunks))


def _needs(step: Step, margin: Shape, others: Mapping[str, Need]) -> dict[str, Need]:
    """The needs of a chain once it computes this step, with this margin."""
    needs = {name: need for name, need in others.items() if name != step.name}
    for source in step.inputs:
        borders = source.halo.borders
        along = zip(margin[len(margin) - len(borders) :], borders, source.chunks, strict=True)
        own = tuple(m + border.depth if sizes[1:] else 0 for m, border, sizes in along)
        wrapped = frozenset(
            n for n, b in enumerate(borders) if own[n] and b and b.kind == "periodic"
        )
        old = needs.get(source.name, Need(source, own, wrapped))
        needs[source.name] = Need(source, tuple(map(max, own, old.margin)), wrapped | old.wrapped)
    return needs


class Draft:
    """A chain while it grows. Its steps are listed from the last to the first."""

    def __init__(self, root: Step, annotations: object) -> None:
        self.root, self.annotations, self.shape = root, annotations, tuple(map(sum, root.chunks))
        self.steps = [(root, (0,) * len(self.shape))]
        self.needs = _needs(*self.steps[0], {})
        #: For each of its needs, why the chain does not compute that.
        self.stops: dict[str, str] = {}

    @property
    def has_filter(self) -> bool:
        return any(not isinstance(step.function, Pointwise) for step, _ in self.steps)

    def take(self, step: Step, annotations: object) -> str | None:
        """Make it a member, or say why not."""
        need = self.needs[step.name]
        if step.chunks != self.root.chunks:
            return "it has another shape"
        if annotations != self.annotations:
            return "it has other annotations"
        if need.wrapped:
            return "it is wrapped around, which takes the far side of the array"
        needs = _needs(step, need.margin, self.needs)
        box = tuple(map(max, self._groups([*self.steps, (step, need.margin)], needs)))
        larger = grown(box, need.margin, self.shape)
        extra = step.function.seconds(larger) - step.function.seconds(box)
        blocks = math.prod(box) / math.prod(map(max, step.chunks))
        saved = _BLOCK_SECONDS * blocks + _VALUE_SECONDS * math.prod(box)
        if not extra <= saved * (_POINTWISE_SHARE if isinstance(step.function, Pointwise) else 1):
            return "computing it for the halo too would cost more than its tasks do"
        most = max(_MOST_BOXES * math.prod(box), _FEW_VALUES, _values(self.needs.values(), box))
        if _values(needs.values(), box) > most:
            return "a task would hold too much"
        self.steps.append((step, need.margin))
        self.needs = needs
        return None

    def trim(self) -> None:
        """Leave to Dask the first pointwise steps, where they turn several halos into one."""
        for step, margin in reversed(self.steps[1:]):
            names = {each.name for each, _ in self.steps}
            if not isinstance(step.function, Pointwise) or names & {s.name for s in step.inputs}:
                continue
            rest, needs = [each for each in self.steps if each[0] is not step], dict[str, Need]()
            for each in rest:
                needs = _needs(*each, needs)
            if any(margin) and _exchanges(needs) < _exchanges(self.needs):
                self.steps, self.needs = rest, needs
                self.stops[step.name] = "its inputs would each need a halo"

    def _groups(self, steps: list[tuple[Step, Shape]], needs: Mapping[str, Need]) -> Chunks:
        whole, is_quick = _traits(steps)
        halos = (self._halo(need, whole) for need in needs.values())
        return grouped(self.root.chunks, Halo.widest(halos, len(self.shape)), is_quick, whole)

    def _halo(self, need: Need, whole: Collection[int]) -> Halo:
        sides, lacking = enumerate(need.margin), len(self.shape) - len(need.margin)
        borders = (Border(m, m, "periodic" if n in need.wrapped else "none") for n, m in sides)
        return Halo(tuple(borders), read_only=True).without([axis - lacking for axis in whole])

    def plan(self, graph: HighLevelGraph) -> Plan:
        steps, (whole, is_quick) = self.steps[::-1], _traits(self.steps)
        slots = {name: n for n, name in enumerate([*self.needs, *(step.name for step, _ in steps)])}

        def operand(source: Source) -> Operand:
            return Operand(slots[source.name], tuple(map(sum, source.chunks)), source.halo)

        sources = [
            Source(name, need.source.chunks, self._halo(need, whole), _stored(need, graph))
            for name, need in self.needs.items()
        ]
        members = (Member(s.function, tuple(map(operand, s.inputs)), margin) for s, margin in steps)
        chain = Chain(tuple(map(operand, sources)), tuple(members), self.shape, whole, is_quick)
        groups = self._groups(self.steps, self.needs)
        return Plan.of(self.root.name, chain, sources, self.root.chunks, groups)


def _stored(need: Need, graph: HighLevelGraph) -> Array | Mapped | None:
    """A filter that slices an array in memory has left that array's layer out of the graph."""
    return stored_in(graph, need.source.name) if need.source.stored is None else need.source.stored


def _traits(steps: list[tuple[Step, Shape]]) -> tuple[tuple[int, ...], bool]:
    whole = {axis for step, _ in steps for axis in step.function.whole}
    return tuple(sorted(whole)), all(step.function.is_quick for step, _ in steps)


def _values(needs: Iterable[Need], box: Shape) -> int:
    return sum(math.prod(grown(box[len(box) - len(n.shape) :], n.margin, n.shape)) for n in needs)


def _exchanges(needs: Mapping[str, Need]) -> int:
    return sum(any(need.margin) for need in needs.values())


def inputs_first(
    graph: HighLevelGraph, results: Iterable[str], ends: Collection[str] = ()
) -> list[str]:
    """The layers that the results need, depth first, so that few wait to be used at a time."""
    order, seen, stack = [], set[str](), [(name, False) for name in results]
    built = {name: n for n, name in enumerate(graph.layers)}
    while stack:
        name, is_ready = stack.pop()
        if is_ready:
            order.append(name)
        elif name not in seen and name in graph.layers:
            seen.add(name)
            inputs = () if name in ends else graph.dependencies.get(name, ())
            # What was built first is taken first, as the program would have run without Dask.
            later_first = sorted(inputs, key=lambda n: -built.get(n, 0))
            stack += [(name, True), *((n, False) for n in later_first)]
    return order


def drafts(graph: HighLevelGraph, results: Collection[str], ends: Collection[str]) -> list[Draft]:
    """A step joins a chain only if all its users are in that one, so nothing is computed twice."""
    order = [
        n for n in inputs_first(graph, results, ends) if not isinstance(graph.layers[n], StripLayer)
    ]
    users = defaultdict(set)
    for name in order:
        for needed in graph.dependencies.get(name, ()):
            users[needed].add(name)
    homes: dict[str, Draft] = {}
    for name in reversed(order):
        step, layer = None if name in ends else step_of(name, graph.layers), graph.layers[name]
        takers = {homes.get(user) for user in users[name]}
        reason: str | None = None
        if step is None:
            reason = "it is not known to be a filter or pointwise"
        elif name in results or len(takers) > 1:
            reason = "it is needed elsewhere too"
        elif taker := next(iter(takers)):
            reason = taker.take(step, layer.annotations)
            if reason is None:
                homes[name] = taker
                continue
        for taker in filter(None, takers):
            taker.stops[name] = str(reason)
        if step:
            homes[name] = Draft(step, layer.annotations)
    found = [draft for name, draft in reversed(homes.items()) if draft.root.name == name]
    for draft in found:
        draft.trim()
    return [draft for draft in found if draft.has_filter]
