"""What a registry and the model store say to each other.

Messages are dicts of plain values and bytes, since Dask's comms carry nothing else faithfully.
Lists arrive as tuples. Statistics travel as the rows of ``statistics.encoding``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypedDict

PROTOCOL = 1
#: Tuners in one heartbeat, so that no message holds the scheduler for long.
BATCH = 48

#: Why a variant was left out, held back or set aside; an operator's guess of its seconds per unit
#: of size; or a note on the tuner.
NoteKind = Literal["left out", "held back", "set aside", "guess", "note"]
#: Lines for the report, by kind and by subject.
Notes = dict[str, dict[str, str]]


class _Named(TypedDict):
    key: tuple[str, str, int]
    variants: Sequence[str]


class _Pushed(_Named):
    #: Higher for a state that was begun anew after an eviction.
    life: int
    rows: bytes


class Push(_Pushed, total=False):
    """A tuner's whole local state. Notes and history come only when they have changed."""

    notes: Notes
    history: bytes
    epochs: dict[str, bytes]


class _Merged(_Named):
    total: bytes


class Pull(_Merged, total=False):
    """The merge of all workers' states, and the asking worker's own part in it."""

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
    environment: dict[str, str]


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
    rank: int
    #: A rule for all tuners, and the names that are exceptions. Sent when it has changed.
    frozen: tuple[bool, Sequence[str]]
    workers: int
    neighbours: int


def set_aside(tuner: str, variant: str, error: str) -> str:
    return (
        f"cuttlefish: variant {variant!r} of {tuner!r} raised {error!r} and is set aside; "
        "the reference gave the answer instead"
    )
