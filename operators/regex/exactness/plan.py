"""How each variant answers a query. A process works this out once."""

from __future__ import annotations

from functools import lru_cache
from typing import cast

import numpy as np
import pyarrow as pa

from ...loop.operator import Declined
from ..patterns.parsing import parse
from ..patterns.program import Program, anchored, for_backtracking, for_linear_time
from ..patterns.query import Answer, Query, patched
from ..patterns.tree import Anchor, Chars, Node, Unsupported, spine
from ..prefilter.prefilter import Prefilter
from ..text.batch import Rows
from ..text.utf8 import Integers
from ..variants.base import Variant
from ..variants.table import VARIANTS, installed_variants
from ..variants.words import Words
from .backtracking import Backtracking


class Plan:
    """The programs of one query, and the variants compiled so far.

    Threads share a plan without a lock: at worst, two of them compile the same pattern.
    """

    def __init__(self, query: Query) -> None:
        self.query = query
        #: Why variants are left out. It grows when one turns out not to compile the pattern.
        self.refusals = {n: "not installed" for n in VARIANTS if n not in installed_variants()}
        self.backtracking: Backtracking | None = None
        #: Whether variants can skip most of the text, as with a literal or an anchor at the start.
        self.skips = False
        self._prefilter: Prefilter | None = None
        self._programs: dict[str, Program] = {}
        self._variants: dict[tuple[str, bool], Variant] = {}
        try:
            self._translate(anchored(query, parse(query.compiled)))
        except (Unsupported, RecursionError) as error:
            reason = (
                str(error) if isinstance(error, Unsupported) else "the pattern nests too deeply"
            )
            self.refusals = dict.fromkeys(VARIANTS, reason) | self.refusals

    def run(self, name: str, rows: Rows) -> Answer:
        """The reference's answer, with as much of the work as possible done by a variant."""
        query = self.query
        skims = self.skips and query.operation in VARIANTS[name].skims
        some, text = (
            self._prefilter.narrow(rows, cuts=not skims) if self._prefilter else (None, rows)
        )
        if some is None:
            answer = query.stored(self._answer(name, text), rows)
        else:
            answer = query.unmatched(rows)
            if some.size:
                answer = patched(answer, some, query.stored(self._answer(name, text), rows))
        return _redone(query, rows, answer, rows.unencodable)

    def _answer(self, name: str, rows: Rows) -> Answer:
        query, program = self.query, self._programs[name]
        if program.exact:
            answer = query.stored(self._run(name, rows, screen=False), rows)
            redo = program.risks.rows(rows) if program.risks else np.empty(0, np.int64)
            if redo.size:
                redo = redo[self._may_match(name, rows.take(redo))]
        else:
            answer, redo = query.unmatched(rows), self._may_match(name, rows)
        return _redone(query, rows, answer, redo)

    def _translate(self, tree: Node) -> None:
        shared: dict[bool, Program] = {}
        for name, variant in VARIANTS.items():
            if name in self.refusals:
                continue
            try:
                if variant.linear not in shared:
                    translate = for_linear_time if variant.linear else for_backtracking
                    shared[variant.linear] = translate(self.query, tree)
                program = shared[variant.linear]
                exact = variant.accepts(program) and program.exact
                self._programs[name] = program._replace(exact=exact)
            except Unsupported as error:
                self.refusals[name] = str(error)
        if True in shared:
            self.backtracking = Backtracking(tree)
        self.skips = any(
            (isinstance(node, Chars) and node.chars.bit_count() == 1)
            or (isinstance(node, Anchor) and node.place == "start")
            for node in spine(tree)[:1]
        )
        if self.query.operation not in ("match", "fullmatch"):
            self._prefilter = Prefilter(tree, whole_rows=self.query.operation == "replace")

    def _may_match(self, name: str, rows: Rows) -> Integers:
        found = cast(pa.Array, self._run(name, rows, screen=True))
        return np.flatnonzero(found.to_numpy(zero_copy_only=False))

    def _run(self, name: str, rows: Rows, screen: bool) -> Answer:
        variant = self._variants.get((name, screen)) or self._compile(name, screen)
        try:
            return variant.run(rows)
        except variant.failures as error:
            raise Declined(f"it gave up while matching: {_brief(error)}") from error

    def _compile(self, name: str, screen: bool) -> Variant:
        kind, program = VARIANTS[name], self._programs[name]
        if screen:
            query = program.query._replace(operation="contains", limit=0)
            program = program._replace(query=query, output=())
        try:
            variant = self._variants[name, screen] = kind(program, loose=screen and kind.linear)
        except Exception as error:
            prefix = "" if isinstance(error, Unsupported) else "it cannot compile the pattern: "
            self.refusals = {**self.refusals, name: prefix + _brief(error)}
            raise Declined(self.refusals[name]) from error
        return variant


@lru_cache(maxsize=64)
def plan_for(query: Query) -> Plan:
    return Plan(query)


def by_words(query: Query, rows: Rows) -> Answer:
    return _redone(query, rows, query.stored(_words_for(query).run(rows), rows), rows.unencodable)


@lru_cache(maxsize=8)
def _words_for(query: Query) -> Words:
    assert query.words
    return Words(query, query.words)


def _redone(query: Query, rows: Rows, answer: Answer, redo: Integers) -> Answer:
    """With the reference's answer for some rows."""
    return patched(answer, redo, query.reference(rows.take(redo))) if redo.size else answer


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:100]
