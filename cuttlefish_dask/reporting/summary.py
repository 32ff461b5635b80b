"""The figures that every form of a report shows, worked out from the model store's picture."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cuttlefish_dask.statistics import encoding, history
from cuttlefish_dask.statistics.moments import Floats
from cuttlefish_dask.statistics.records import Key, Record, Tally
from cuttlefish_dask.tuning.messages import Picture


@dataclass(frozen=True)
class VariantSummary:
    """``cost`` is minus the reward of a round of the mean size; ``error`` its standard error."""

    name: str
    tally: Tally
    share: float
    cost: float
    error: float
    remark: str


class Summary:
    """One tuner. Figures that cannot be estimated yet are NaN.

    Attributes
    ----------
    exploring
        Seconds of probes, and of whole rounds beyond what the best variant would have taken.
    saved
        Seconds that the first variant would have taken for all rounds, less those spent.
    """

    def __init__(self, picture: Picture) -> None:
        self.key = key = Key(*picture["key"])
        names, notes = picture["variants"], picture["notes"]
        decoded = [
            encoding.decode(r, key.features)
            for r in encoding.from_bytes(picture["total"], key.features)
        ]
        self._records = [record for _, record in decoded]
        tallies = [tally for tally, _ in decoded]
        self.rounds = sum(tally.rounds for tally in tallies)
        self.seconds = sum(tally.seconds + tally.probe_seconds for tally in tallies)
        self.notes = list(notes.get("note", {}).values())
        self.history: Floats = np.frombuffer(picture["history"], "<f8").reshape(
            -1, history.CONTEXT + key.features
        )
        # Only the default policy keeps rewards per unit of size.
        self._per_size = key.policy == "auto"
        work = [tally.size if self._per_size else tally.rounds for tally in tallies]
        mean_work = sum(work) / self.rounds if sum(work) else 1.0
        self.variants = []
        for name, (tally, record) in zip(names, decoded, strict=True):
            known = record.evidence()
            cost = -known.mean * mean_work if known.count else math.nan
            error = math.sqrt(known.variance / known.count) if known.count > 1 else math.nan
            share = tally.rounds / self.rounds if self.rounds else 0.0
            remark = _remark(name, tally, record, notes)
            self.variants.append(
                VariantSummary(name, tally, share, cost, error * mean_work, remark)
            )
        #: Whether rewards look like minus seconds, so that speaking of time makes sense.
        self.timed = not any(variant.cost < 0 for variant in self.variants)
        self.exploring = self.saved = math.nan
        if self.timed and self.rounds:
            self._estimate(tallies, work)
        self._guessed = math.isnan(self.saved) and self.rounds and self.timed
        if self._guessed:
            with suppress(KeyError, ValueError):
                size = sum(tally.size for tally in tallies)
                self.saved = float(notes["guess"][names[0]]) * size - self.seconds

    def _estimate(self, tallies: list[Tally], work: list[float]) -> None:
        self.exploring, reference = sum(tally.probe_seconds for tally in tallies), 0.0
        # One lucky round must not make all the others look wasted.
        established = [tally.rounds >= min(3, self.rounds / 2) for tally in tallies]
        for variant, (tally, amount) in enumerate(zip(tallies, work, strict=True)):
            if not tally.rounds:
                continue
            # What each variant would have taken for this one's rounds, at their mean context.
            linear = self._records[variant].linear
            costs = self._costs(linear.mean[:-1] if linear.count else None) * amount
            costs[variant] = tally.seconds
            best = np.nanmin(costs[established], initial=tally.seconds)
            self.exploring += tally.seconds - max(float(best), 0.0)
            reference += max(float(costs[0]), 0.0)
        self.saved = reference - self.seconds

    def _costs(self, features: Floats | None) -> Floats:
        costs = []
        for record in self._records:
            known = record.evidence()
            if record.linear.count and features is not None:
                costs.append(-record.fit().predict(features))
            else:
                costs.append(-known.mean if known.count else math.nan)
        return np.array(costs)

    def winners(self) -> list[int]:
        """For each round in the history, the variant now believed best at its context."""
        winners = []
        for sample in self.history:
            inverse = 1 / (sample[history.SIZE] or 1.0) if self._per_size else 1.0
            costs = self._costs(np.r_[sample[history.CONTEXT :], inverse])
            winners.append(int(np.nan_to_num(costs, nan=np.inf).argmin()))
        return winners

    @property
    def title(self) -> str:
        counts = {"feature": self.key.features} if self.key.features else {}
        counts["round"] = round(self.rounds)
        parts = (f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items())
        return ", ".join([self.key.policy, *parts])

    @property
    def header(self) -> tuple[str, ...]:
        mean = "cost of a round" if self.timed else "reward"
        return "variant", "rounds", "share", "time", mean, "probes", "remark"

    def cells(self, variant: VariantSummary) -> tuple[str, ...]:
        show = duration if self.timed else "{:.4g}".format
        mean = (
            "" if math.isnan(variant.cost) else show(variant.cost if self.timed else -variant.cost)
        )
        if not math.isnan(variant.error):
            mean += f" ± {show(variant.error)}"
        tally = variant.tally
        return (
            variant.name,
            f"{tally.rounds:,.0f}",
            f"{variant.share:.0%}",
            duration(tally.seconds) if self.timed and tally.rounds else "",
            mean,
            f"{tally.probes:,.0f}",
            variant.remark,
        )

    def footer(self) -> list[str]:
        lines = list(self.notes)
        if not math.isnan(self.exploring):
            lines.append(
                f"Exploring cost about {duration(self.exploring)} of {duration(self.seconds)}."
            )
        if not math.isnan(self.saved):
            verb = "saved" if self.saved >= 0 else "lost"
            basis = ", from the operator's model of it" if self._guessed else ""
            against = f"against {self.variants[0].name} (an estimate{basis})"
            lines.append(f"Time {verb} {against}: {duration(abs(self.saved))}.")
        return lines


def _remark(name: str, tally: Tally, record: Record, notes: dict[str, dict[str, str]]) -> str:
    if name in notes.get("set aside", {}):
        return f"set aside: {notes['set aside'][name]}"
    if name in notes.get("running", {}):
        return f"on trial, running for {duration(float(notes['running'][name]))}"
    if name in notes.get("left out", {}):
        return f"left out{' at times' if tally.rounds else ''}: {notes['left out'][name]}"
    if record.hinted.count and not record.evidence().count:
        return "measured in another environment"
    if not tally.rounds:
        held = notes.get("held back", {}).get(name)
        return "probed only" if tally.probes else f"not tried: {held}" if held else "not tried"
    return ""


def duration(seconds: float) -> str:
    for unit, scale in (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3)):
        if seconds >= scale * (2 if scale > 1 else 0.9995):
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
