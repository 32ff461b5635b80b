"""A tuner's figures in words, for text and HTML alike."""

from __future__ import annotations

import math

from cuttlefish_dask.reporting.summary import Summary, VariantSummary, duration

#: Gaps between two costs, in standard errors, from which a win is clear or probable.
_CLEAR, _PROBABLE = 3.0, 1.3
#: The share by which a single round is taken to vary, and twice that if it was a first call.
_SPREAD = 0.25
#: Times that differ by less than this factor do not contradict a verdict.
_ALIKE = 1.1

TERMS = {
    "variant": "one way to do the work; the reference, listed first if it ran, defines the answer",
    "rounds": "whole blocks, partitions or batches that it was given",
    "wall time": "their time on the clock over all threads, with imports and waiting for a core",
    "estimate": "the tuner's cost for an average round without those, ± its standard error; "
    "~ marks one from probes or a cost table",
    "probes": "runs on a small sample",
}


def _counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def subtitle(summary: Summary) -> str:
    features = [_counted(summary.key.features, "feature")] * bool(summary.key.features)
    return ", ".join([summary.key.policy, *features, _counted(summary.rounds, "round")])


def verdict(summary: Summary) -> str:
    """One sentence: what won, how sure that is, and by how much."""
    if not summary.rounds:
        return "No round has run yet."
    used = sorted((v for v in summary.variants if v.tally.rounds), key=lambda v: -v.share)
    if len(used) == 1:
        [only] = used
        rounds = "the only round" if summary.rounds == 1 else f"all {summary.rounds:,.0f} rounds"
        probed = [v.label for v in summary.variants if v.tally.probes and v is not only]
        rest = f"{_listed(probed)} ran only on samples" if probed else "nothing else was measured"
        if not probed and summary.rivals:
            rest += ", so estimates decided"
        return f"{only.label} took {rounds}; {rest}{_factor(summary)}."
    if summary.key.features or len(summary.measured) < 2:
        shares = _listed([f"{v.share:.0%} to {v.label}" for v in used[:3]])
        why = "The choice follows the context" if summary.key.features else "It is too soon to tell"
        return f"{why}; the rounds went {shares}{_factor(summary)}."
    best, second = summary.measured[:2]
    who = f"The reference, {best.label}," if best is summary.reference else best.label
    gap = certainty(best, second)
    if gap <= _PROBABLE:
        return f"{who} leads, but {second.label} is too close to call{_factor(summary)}."
    won = "won clearly" if gap > _CLEAR else "probably won"
    late = f", though {used[0].label} had more rounds" * (used[0].share > best.share)
    return f"{who} {won}{late}{_factor(summary)}."


def certainty(best: VariantSummary, second: VariantSummary) -> float:
    """The gap between two measured costs, in standard errors."""
    errors = [
        _SPREAD * (1 + v.is_cold) * v.cost if math.isnan(v.error) else v.error
        for v in (best, second)
    ]
    gap = second.cost - best.cost
    if best.cost > 0 and second.cost > 0:
        # Times vary by a factor: however unsteady a slow one is, it does not come near 0.
        gap = math.log(second.cost / best.cost)
        errors = [errors[0] / best.cost, errors[1] / second.cost]
    return gap / (math.hypot(*errors) or 1e-300)


def is_close(best: VariantSummary, second: VariantSummary) -> bool:
    return certainty(best, second) <= _PROBABLE


def speed_up(summary: Summary) -> tuple[str, str] | None:
    """How many times as fast as the reference the leader is, and what that figure rests on."""
    best, reference = summary.leader, summary.reference
    if not (summary.timed and reference and reference in summary.rivals and best.cost > 0):
        return None
    ratio = reference.expected / best.cost
    if reference.basis != "measured":
        source = "probes" if reference.basis == "probed" else "its cost table"
        rounded = f"about {times(float(f'{ratio:.2g}'))}"
        return (rounded, f"estimated from {source}") if 1 < ratio < math.inf else None
    # A fixed cost on a small block must not be scaled up to a large one.
    sizes = [v.tally.size / v.tally.rounds for v in (reference, best) if v.tally.rounds]
    smaller = summary.policy == "auto" and len(sizes) == 2 and sizes[0] < 0.8 * sizes[1]
    ratio *= sizes[0] / sizes[1] if smaller else 1
    if ratio <= 1 or summary.key.features:
        return None
    return "at least " * smaller + times(ratio), _basis(reference).removeprefix(", ")


def times(ratio: float) -> str:
    return f"{ratio:,.{int(ratio < 10)}f}"


def _factor(summary: Summary) -> str:
    if not (summary.reference and (found := speed_up(summary))):
        return ""
    who = summary.leader.label if summary.key.features else "it"
    claim = f"; {who} is {found[0]} times as fast as the reference, {summary.reference.label}"
    return ", ".join(filter(None, [claim, found[1]]))


def objections(summary: Summary) -> list[str]:
    """A word on each figure that seems to speak against the leader."""
    leader, lines = summary.leader, []
    if not (summary.timed and leader.tally.rounds and leader.cost > 0):
        return []
    for rival in summary.rivals:
        if rival.basis != "measured" and _ALIKE * rival.expected < leader.cost:
            lines.append(f"{rival.label} may be faster ({rival.remark})")
        elif rival.tally.rounds and not summary.key.features:
            ours, theirs = leader.tally, rival.tally
            if _ALIKE * theirs.seconds / theirs.rounds < ours.seconds / ours.rounds:
                smaller = _ALIKE * theirs.size / theirs.rounds < ours.size / ours.rounds
                why = f"{leader.label}'s include set-up, waiting or slower times that are past"
                why = "they were smaller" if smaller else why
                lines.append(f"{rival.label}'s rounds were shorter on the clock, but {why}")
    return lines


def _basis(reference: VariantSummary) -> str:
    return ", going by that one's first call alone" if reference.is_cold else ""


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def header(summary: Summary) -> tuple[str, ...]:
    figures = ("wall time", "a round", "estimate") if summary.timed else ("reward",)
    remarks = any(variant.ran and variant.remark for variant in summary.variants)
    return "variant", "rounds", "share", *figures, "probes", "remark" * remarks


def cells(summary: Summary, variant: VariantSummary) -> tuple[str, ...]:
    show, tally = duration if summary.timed else "{:.4g}".format, variant.tally
    mean = "" if math.isnan(variant.cost) else show(variant.cost * (1 if summary.timed else -1))
    if variant.basis == "probed":
        mean = f"~{show(variant.expected)}"
    if not math.isnan(variant.error):
        mean += f" ± {show(variant.error)}"
    wall = (duration(tally.seconds / n) if tally.rounds else "" for n in (1, tally.rounds))
    counts = f"{tally.rounds:,.0f}", f"{variant.share:.0%}"
    figures = (*wall, mean) if summary.timed else (mean,)
    return variant.label, *counts, *figures, f"{tally.probes:,.0f}", variant.remark


def footer(summary: Summary) -> list[str]:
    idle: dict[str, list[str]] = {}
    for variant in summary.variants:
        if not variant.ran:
            role = "the reference " * (variant is summary.reference)
            guess = f" ~{duration(variant.expected)}" if variant.basis == "guessed" else ""
            idle.setdefault(variant.remark, []).append(role + variant.label + guess)
    reasons = "; ".join(f"{', '.join(names)} ({why})" for why, names in idle.items())
    lines = [f"{line}." for line in objections(summary)]
    lines += [f"Never ran: {reasons}."] * bool(idle) + summary.notes
    if summary.exploring > 0:
        spent = f"{duration(summary.exploring)} of {duration(summary.seconds)}"
        probed = any(variant.tally.probes for variant in summary.variants)
        what = "Exploring cost about" if sum(v.ran for v in summary.variants) > 1 else "Probes took"
        lines.append(f"{what} {spent}{', imports included' * probed}.")
    named = [f"Its full name is {summary.key.name}."] * (summary.title != summary.key.name)
    return lines + _saving(summary) + named


def _saving(summary: Summary) -> list[str]:
    (least, most), reference = summary.saved or (0, 0), summary.reference
    if not reference or least <= 0 or reference is summary.measured[0]:
        return []
    bound = "about" if most <= 1.25 * least else "at least"
    return [
        f"Wall time saved against {reference.label}: {bound} {duration(least)}{_basis(reference)}."
    ]
