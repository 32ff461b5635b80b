"""The figures that every form of a report shows, worked out from the model store's picture."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cuttlefish_dask.statistics import encoding, history
from cuttlefish_dask.statistics.moments import Floats
from cuttlefish_dask.statistics.records import Key, Record, Tally
from cuttlefish_dask.tuning.inputs import LABEL, SIZED
from cuttlefish_dask.tuning.messages import Notes, Picture

#: A variant with so many rounds, or half of all, has not merely been lucky.
_ESTABLISHED = 3
ELSEWHERE = "measured in another environment"


@dataclass(frozen=True)
class VariantSummary:
    """``cost`` is minus the reward of a round of the mean size; ``error`` its standard error.

    Both are NaN without a whole round: what a sample takes may be a fixed cost.
    """

    name: str
    #: The name, and a partial's arguments.
    label: str
    tally: Tally
    share: float
    cost: float
    error: float
    #: The cost; or else what probes predict; or else the guess times its factor; or NaN.
    expected: float
    #: Which of these that is.
    basis: Literal["measured", "probed", "guessed", ""]
    remark: str
    #: Whether it has run, or is running.
    ran: bool
    #: Whether only first calls were measured, which may include imports.
    is_cold: bool

    @property
    def is_set_aside(self) -> bool:
        return self.remark.startswith("set aside")


class Summary:
    """One tuner.

    Attributes
    ----------
    policy
        The key's, without the sizes of arguments that this state may be for.
    title
        What people call it.
    measured
        The variants that have a cost, the best first.
    leader, rivals
        The best, or with a context the most used; and the others that have an expected cost, the
        closest first.
    reference
        The first variant, if the tuner has said which that is.
    timed
        Whether rewards look like minus seconds, so that speaking of time makes sense.
    """

    def __init__(self, picture: Picture) -> None:
        self.key = key = Key(*picture["key"])
        self.policy = key.policy.partition(SIZED)[0]
        names, notes = picture["variants"], picture["notes"]
        self.title = notes.get("title", {}).get("") or key.name
        rows = encoding.from_bytes(picture["total"], key.features)
        decoded = [encoding.decode(row, key.features) for row in rows]
        self._records = [record for _, record in decoded]
        tallies = [tally for tally, _ in decoded]
        self.rounds = sum(tally.rounds for tally in tallies)
        self.size = sum(tally.size for tally in tallies)
        self.seconds = sum(tally.seconds + tally.probe_seconds for tally in tallies)
        self.notes = [
            line for of, line in notes.get("note", {}).items() if not of.startswith(LABEL)
        ]
        self.history: Floats = np.frombuffer(picture["history"], "<f8").reshape(
            -1, history.CONTEXT + key.features
        )
        # Only the default policy keeps rewards per unit of size.
        self._per_size = self.policy == "auto"
        self.variants = [
            self._variant(name, *pair, notes) for name, pair in zip(names, decoded, strict=True)
        ]
        self.timed = not any(variant.cost < 0 for variant in self.variants)
        self.measured = sorted((v for v in self.variants if not math.isnan(v.cost)), key=self._rank)
        used = max(self.variants, key=lambda v: v.share)
        self.leader = self.measured[0] if self.measured and not key.features else used
        rivals = (v for v in self.variants if v.basis and v is not self.leader)
        self.rivals = sorted((v for v in rivals if not v.is_set_aside), key=lambda v: v.expected)
        first = notes.get("reference", {}).get("")
        self.reference = next((v for v in self.variants if v.name == first), None)

    def _variant(self, name: str, tally: Tally, record: Record, notes: Notes) -> VariantSummary:
        known = record.evidence()
        scale = self.size / self.rounds if self._per_size and self.size else 1.0
        cost = error = expected = math.nan
        basis: Literal["measured", "probed", "guessed", ""] = ""
        if record.settled().count:
            basis, cost = "measured", 0.0 - known.mean * scale
            expected = cost
            error = math.sqrt(known.variance / known.count) * scale if known.count > 1 else math.nan
        elif known.count:
            basis, expected = "probed", -known.mean * scale
        else:
            with suppress(KeyError, ValueError):
                expected, basis = float(notes["estimated"][name]) * scale, "guessed"
        told = any(name in notes.get(kind, {}) for kind in ("set aside", "running"))
        return VariantSummary(
            name,
            notes.get("note", {}).get(LABEL + name, name),
            tally,
            tally.rounds / self.rounds if self.rounds else 0.0,
            cost,
            error,
            expected,
            basis,
            _remark(name, tally, record, notes),
            ran=bool(tally.rounds or tally.probes or told),
            is_cold=not (record.rewards.count or tally.probes),
        )

    def _rank(self, variant: VariantSummary) -> tuple[bool, float]:
        return variant.is_set_aside, variant.cost

    @property
    def exploring(self) -> float:
        """Wall-clock seconds of probes, and of rounds beyond what the best would have taken."""
        established = (
            v.tally for v in self.measured if v.tally.rounds >= min(_ESTABLISHED, self.rounds / 2)
        )
        best = next(established, None)
        if not (self.timed and best and best.size) or self.key.features:
            return math.nan
        return sum(
            v.tally.probe_seconds
            + max(v.tally.seconds - best.seconds * (v.tally.size / best.size), 0)
            for v in self.variants
        )

    @property
    def saved(self) -> tuple[float, float] | None:
        """The least and most that the reference would have taken for all rounds, less all spent.

        Its time may be fixed for a round or grow with the size, and its wall-clock time may hold
        imports or waiting that other rounds would not.
        """
        reference = self.reference
        if not (reference and reference in self.measured and self.timed) or self.key.features:
            return None
        tally = reference.tally
        if not tally.size:
            return None
        by_round, by_size = self.rounds / tally.rounds, self.size / tally.size
        own = reference.cost * (by_round / by_size if self._per_size else 1.0) * tally.rounds
        totals = [time * scale for time in (tally.seconds, own) for scale in (by_round, by_size)]
        return min(totals) - self.seconds, max(totals) - self.seconds

    def winners(self) -> list[int]:
        """For each round in the history, the variant now believed best at its context."""
        winners = []
        for sample in self.history:
            inverse = 1 / (sample[history.SIZE] or 1.0) if self._per_size else 1.0
            features = np.r_[sample[history.CONTEXT :], inverse]
            winners.append(int(np.argmax([_reward(record, features) for record in self._records])))
        return winners


def _reward(record: Record, features: Floats) -> float:
    if record.linear.count:
        return record.fit().predict(features)
    known = record.evidence()
    return known.mean if known.count else -math.inf


def _remark(name: str, tally: Tally, record: Record, notes: Notes) -> str:
    if name in notes.get("set aside", {}):
        return f"set aside: {notes['set aside'][name]}"
    if name in notes.get("running", {}):
        return f"on trial, running for {duration(float(notes['running'][name]))}"
    if name in notes.get("left out", {}):
        return f"left out{' at times' if tally.rounds else ''}: {notes['left out'][name]}"
    if record.hinted.count and not record.evidence().count:
        return ELSEWHERE
    if not tally.rounds:
        held = notes.get("held back", {}).get(name)
        return "probed only" if tally.probes else f"not tried: {held}" if held else "not tried"
    return ""


def duration(seconds: float) -> str:
    for unit, scale in (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3)):
        if seconds >= scale * (2 if scale > 1 else 0.9995):
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
