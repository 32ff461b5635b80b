"""Which few of a grid's settings are in play: the best so far, their rivals, and one to try.

A setting is proposed if it is expected to win back what its trial costs in the rounds to come.
The search keeps nothing of its own, so what is shared or saved of a tuner is all that it needs.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from cuttlefish_dask.statistics.moments import Floats, Moments
from cuttlefish_dask.tuning.grids import model
from cuttlefish_dask.tuning.grids.space import Integers, Space

#: So many of the best stay in play, and at most so many rivals.
BEST, RIVALS = 3, 8
#: One of them is left out while a round of it would lose more than this share of those to come.
AFFORDABLE = 0.02
#: Candidates: so many that are most like the leader, and as many from all over the grid.
CANDIDATES = 256
#: Of these, workers share out so many of the most promising.
SCOUTED = 32
#: Past so many settings, no new one is proposed.
MOST_TRIED = 256
#: The share by which one round's cost is taken to vary.
NOISE = 0.12
#: Logarithms are compressed from here on, so that one cliff does not make all the grid look steep.
CLIFF = 0.5
#: A trial is credited with this share of its expected gain, which other candidates promise too.
CREDIT = 0.15
#: What a trial is taken to lose at the least, in rounds of the leader.
LEAST_LOSS = 0.03
#: The most that its fee counts, since brief rounds tend to come in numbers that no job declares.
MOST_FEE = 0.7
#: Shares of an axis: a step, which is at least to the next value, and the most to go past that.
STEP, LONGEST_STRIDE = 0.08, 0.1


class Knowledge(NamedTuple):
    """What a worker knows of the settings, by their numbers."""

    rewards: Mapping[int, Moments]
    #: Those of the rewards that are from before a change, or else hints from another environment.
    outdated: Collection[int] = ()
    hinted: Collection[int] = ()
    #: On trial now, here or elsewhere.
    running: Collection[int] = ()
    failed: Collection[int] = ()
    #: Not eligible for this round.
    barred: Collection[int] = ()

    def allows(self, number: int) -> bool:
        return number not in self.failed and number not in self.barred


def contenders(space: Space, known: Knowledge, horizon: float) -> list[int]:
    """The best settings, and for each way to leave the leader on an axis, the best that does.

    The policy rechecks these rivals, and with a context it finds out where each of them wins.
    """
    ranked = sorted(filter(known.allows, known.rewards), key=lambda n: -known.rewards[n].mean)
    current = [number for number in ranked if number not in known.outdated]
    if not current:
        return ranked[:BEST]
    means = np.array([known.rewards[number].mean for number in current])
    affordable = (means[0] >= 0) | (means >= means[0] * (1 + AFFORDABLE * horizon))
    places = {*np.flatnonzero(affordable)[:BEST].tolist()}
    for axis, values in zip(space.axes, space.points[current].T, strict=True):
        ranks = np.array(axis.ranks)[values]
        for side in ranks < ranks[0], ranks > ranks[0]:
            places.update(np.flatnonzero(side & (ranks >= 0) & affordable)[:1].tolist())
        # However slow another method looks, that may have been the import in its first call.
        firsts = np.unique(values, return_index=True)[1]
        places.update(firsts[ranks[firsts] < 0].tolist())
    # An outdated setting that looks best must be measured again, or reports would name it.
    seeming = next(number for number in ranked if number not in known.hinted)
    return list(dict.fromkeys([seeming, *(current[at] for at in sorted(places)[: BEST + RIVALS])]))


def proposals(
    space: Space, known: Knowledge, horizon: float, fee: float, is_ours: Callable[[int], bool]
) -> list[int]:
    """The settings that this worker should try next, if any is worth it.

    Parameters
    ----------
    horizon
        The rounds that are to come, on all workers.
    fee
        What any trial costs besides its round, in the rewards' unit.
    is_ours
        Whether this worker is a setting's scout.
    """
    if not any(known.allows(n) and n not in known.outdated for n in known.rewards):
        return []
    leader, seen = _observations(known)
    wanted = _candidates(space, known, leader)
    tamed = np.sign(seen.logs) * CLIFF * np.log1p(np.abs(seen.logs) / CLIFF)
    mean, spread = model.predict(space, seen._replace(logs=tamed), wanted)
    # The expected improvement under a logistic distribution, whose tails allow for surprises.
    gain = -np.expm1(-spread / 2 * np.logaddexp(0, -2 * mean / spread))
    untamed = CLIFF * np.expm1(np.minimum(mean, tamed.max()) / CLIFF)
    loss = np.maximum(np.expm1(untamed), LEAST_LOSS)
    # The far end of an axis may be a thousand times slower, as a batch of 1 is, so go by steps.
    strides = _strides(space, seen.settings, wanted)
    gain[strides > LONGEST_STRIDE], loss = 0.0, loss + strides
    if fee and (best := known.rewards[leader].mean) < 0:
        loss += min(fee / -best, MOST_FEE)
    order = np.argsort(-gain / loss, kind="stable")[:SCOUTED]
    paying: list[int] = wanted[order[(CREDIT * horizon * gain > loss)[order]]].tolist()
    paying = [number for number in paying if is_ours(number)] or paying
    # The policy has its own time for an outdated setting, and new ones must not wait for that.
    new = [number for number in paying if number not in known.rewards]
    return new[:1] + [number for number in paying[:1] if number in known.rewards]


def _observations(known: Knowledge) -> tuple[int, model.Observations]:
    """The leader, and all that was measured against it."""
    numbers = [number for number in known.rewards if number not in known.failed]
    means = np.array([known.rewards[number].mean for number in numbers])
    errors = NOISE**2 / np.array([known.rewards[number].count for number in numbers])
    outdated = np.array([number in known.outdated for number in numbers])
    # Rewards that are no costs have no scale but their own spread.
    logs = np.log(-means) if means.max() < 0 else -means * model.PRIOR_SPREAD / (means.std() or 1)
    # One lucky round must not set the bar.
    unfit = outdated | [number in known.barred for number in numbers]
    leader = int(np.where(unfit, np.inf, logs + np.sqrt(errors)).argmin())
    logs = np.minimum(
        logs - np.where(outdated, logs[outdated].min(initial=np.inf), logs[leader]), 99
    )
    # Settings that fail lie together, as slow ones do.
    more = 0, len(known.failed)
    return numbers[leader], model.Observations(
        np.array([*numbers, *known.failed], np.intp),
        np.pad(logs, more, constant_values=logs.max() + CLIFF),
        np.pad(errors, more, constant_values=NOISE**2),
        np.pad(outdated, more),
    )


def _strides(space: Space, tried: Integers, wanted: Integers) -> Floats:
    """By what share of an axis each wanted setting is more than a step past all that were tried."""
    strides = np.zeros(len(wanted))
    for at, axis in enumerate(space.axes):
        ranks = np.array(axis.ranks)
        known, new = ranks[space.points[tried, at]], ranks[space.points[wanted, at]]
        if len(known := known[known >= 0]):
            step = max(1, int(STEP * ranks.max()))
            beyond = np.maximum(known.min() - new, new - known.max()) - step
            strides = np.maximum(strides, np.where(new < 0, 0, beyond) / (ranks.max() + 1))
    return strides


def _candidates(space: Space, known: Knowledge, leader: int) -> Integers:
    free = np.full(len(space.points), len(known.rewards) + len(known.failed) < MOST_TRIED)
    free[list(known.rewards)] = False
    free[list(known.outdated)] = True
    free[[*known.running, *known.failed, *known.barred]] = False
    numbers = np.flatnonzero(free)
    if len(numbers) <= 2 * CANDIDATES:
        return numbers
    likeness = model.correlation(space, np.array([leader]), numbers)[0]
    near = np.argpartition(-likeness, CANDIDATES)[:CANDIDATES]
    # Seeded by what is known, so that workers who know the same agree.
    far = np.random.default_rng(len(known.rewards)).integers(len(numbers), size=CANDIDATES)
    return numbers[np.union1d(near, far)]
