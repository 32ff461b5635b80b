"""A tuner's figures in words, for text and HTML alike."""

from __future__ import annotations

import math

from cuttlefish_dask.reporting.summary import Summary, VariantSummary, duration

#: Gaps between two costs, in standard errors, from which a win is clear or probable.
_CLEAR, _PROBABLE = 3.0, 1.3
#: The share by which a single round is taken to vary.
_SPREAD = 0.25

TERMS = {
    "variant": "one way to do the work; the reference, listed first if it ran, defines the answer",
    "rounds": "whole blocks, partitions or batches that it was given",
    "wall time": "their time on the clock over all threads, with imports and waiting for a core",
    "estimate": "the tuner's cost for an average round without those, ± its standard error",
    "probes": "runs on a small sample",
}


def _counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def title(summary: Summary) -> str:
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
        return f"{only.label} took {rounds}; {rest}."
    if summary.key.features or len(summary.measured) < 2:
        shares = _listed([f"{v.share:.0%} to {v.label}" for v in used[:3]])
        why = "The choice follows the context" if summary.key.features else "It is too soon to tell"
        return f"{why}; the rounds went {shares}."
    best, second = summary.measured[:2]
    noise = math.hypot(
        *(_SPREAD * v.cost if math.isnan(v.error) else v.error for v in (best, second))
    )
    gap = second.cost - best.cost
    who = f"The reference, {best.label}," if best is summary.reference else best.label
    if gap <= _PROBABLE * noise:
        return f"{who} leads, but {second.label} is too close to call{_factor(summary)}."
    won = "won clearly" if gap > _CLEAR * noise else "probably won"
    late = f", though {used[0].label} had more rounds" * (used[0].share > best.share)
    return f"{who} {won}{late}{_factor(summary)}."


def _factor(summary: Summary) -> str:
    best, reference = summary.measured[0], summary.reference
    if not (summary.timed and reference and reference in summary.measured[1:] and best.cost > 0):
        return ""
    # A fixed cost on a small block must not be scaled up to a large one.
    sizes = [v.tally.size / v.tally.rounds for v in (reference, best) if v.tally.rounds]
    smaller = summary.policy == "auto" and len(sizes) == 2 and sizes[0] < 0.8 * sizes[1]
    ratio = reference.cost / best.cost * (sizes[0] / sizes[1] if smaller else 1)
    if ratio <= 1:
        return ""
    times = f"{'at least ' * smaller}{ratio:,.{int(ratio < 10)}f} times"
    return f"; it is {times} as fast as the reference, {reference.label}{_basis(reference)}"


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
            idle.setdefault(variant.remark, []).append(role + variant.label)
    reasons = "; ".join(f"{', '.join(names)} ({why})" for why, names in idle.items())
    lines = [f"Never ran: {reasons}."] * bool(idle) + summary.notes
    if summary.exploring > 0:
        spent = f"{duration(summary.exploring)} of {duration(summary.seconds)}"
        probed = any(variant.tally.probes for variant in summary.variants)
        what = "Exploring cost about" if sum(v.ran for v in summary.variants) > 1 else "Probes took"
        lines.append(f"{what} {spent}{', imports included' * probed}.")
    return lines + _saving(summary)


def _saving(summary: Summary) -> list[str]:
    (least, most), reference = summary.saved or (0, 0), summary.reference
    if not reference or least <= 0 or reference is summary.measured[0]:
        return []
    bound = "about" if most <= 1.25 * least else "at least"
    return [
        f"Wall time saved against {reference.label}: {bound} {duration(least)}{_basis(reference)}."
    ]
