"""What a registry and the model store say to each other.

Messages are dicts of plain values and bytes, since Dask's comms carry nothing else faithfully.
Lists arrive as tuples. Statistics travel as the rows of ``statistics.encoding``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypedDict

PROTOCOL = 2
#: Tuners in one heartbeat, so that no message holds the scheduler for long.
BATCH = 48

#: Why a variant was left out or held back; its estimated seconds for a unit of size; which is the
#: reference; what people call the tuner; or a note on it.
NoteKind = Literal["left out", "held back", "estimated", "reference", "title", "note"]
#: Lines for the report, by kind and by subject. The store adds "set aside" and "running".
Notes = dict[str, dict[str, str]]


#: Why a variant is set aside when it could not say so itself.
DIED = "a worker died while running it"
PINNED = "another variant was pinned"
#: In the place of a policy, this marks the key of a state that holds cost factors.
FACTORS = "cost factors"


def scope(lap: int, name: str) -> str:
    """What a job's facts are filed under. Later jobs sort later."""
    return f"{lap:012}/{name}"


#: How a state is sent ahead of its heartbeat: if a ration allows; in any case; or in any case, and
#: before the caller goes on to something that may kill the worker.
Urge = Literal["news", "owed", "crash notice"]


class Post(TypedDict):
    """What one worker has to say of a tuner's jobs. Rows begin with a scope and a variant."""

    job: str
    #: With the seconds so far. The scope is empty if the variant is never to be set aside.
    trials: Sequence[tuple[str, str, float]]
    #: With the reason, and whether it holds for other workers too.
    faults: Sequence[tuple[str, str, str, bool]]
    verified: Sequence[tuple[str, str, int]]


class Board(TypedDict):
    """All workers' posts together."""

    trials: Sequence[str]
    faults: Sequence[tuple[str, str, str]]
    verified: Sequence[tuple[str, str, int]]


EMPTY_BOARD: Board = {"trials": (), "faults": (), "verified": ()}


class _Named(TypedDict):
    key: tuple[str, str, int]
    variants: Sequence[str]


class _Pushed(_Named):
    #: Higher for a state that was begun anew after an eviction.
    life: int
    #: Counts changes, since news may overtake a heartbeat.
    version: int
    rows: bytes


class Push(_Pushed, total=False):
    """A tuner's whole local state. Notes and history come only when they have changed."""

    notes: Notes
    history: bytes
    epochs: dict[str, bytes]
    post: Post


class _Merged(_Named):
    total: bytes


class Pull(_Merged, total=False):
    """The merge of all workers' states, and the asking worker's own part in it."""

    version: int
    board: Board
    own: bytes
    #: For each agent of a dynamic tuner, the merge of the states that are like its own.
    similar: dict[str, bytes]


class Picture(_Merged):
    """What a report needs of a tuner."""

    notes: Notes
    history: bytes


class _Numbered(TypedDict):
    protocol: int
    worker: str
    sequence: int
    #: As in the last reply.
    store: str | None
    generation: int
    cursor: int
    tuners: list[Push]


class Request(_Numbered, total=False):
    """A heartbeat. A worker introduces itself until it has had a reply."""

    address: str
    #: Dask's id of the worker, by which the scheduler knows it whatever its address looks like.
    server: str
    environment: dict[str, str]


class News(TypedDict):
    """One tuner's state, sent at once and never answered."""

    protocol: int
    worker: str
    store: str | None
    generation: int
    cursor: int
    tuner: Push


class Bulletin(TypedDict):
    """What the store tells a worker without being asked."""

    store: str
    generation: int
    lap: int
    tuners: Sequence[Pull]


class Reply(TypedDict, total=False):
    """Only ``refused``; or the store, with ``unknown`` or else with all the rest."""

    refused: str
    store: str
    #: Goes up with every reset.
    generation: int
    unknown: bool
    #: The store's clock. The next reply has the tuners that changed since.
    cursor: int
    tuners: Sequence[Pull]
    period: float
    #: A worker's place among those that are there now, from 0.
    rank: int
    #: Goes up when work comes to an idle cluster, so that a graph computed again is a new job.
    lap: int
    #: A rule for all tuners, and the names that are exceptions. Sent when it has changed.
    frozen: tuple[bool, Sequence[str]]
    #: Names of the tuners that were reset since the worker's cursor.
    forget: Sequence[str]
    workers: int
    neighbours: int


def set_aside(tuner: str, variant: str, why: str) -> str:
    return (
        f"cuttlefish: variant {variant!r} of {tuner!r} is set aside for this job ({why!r}); "
        "the reference gave the answer instead"
    )
