"""Reading a heartbeat. All of it is checked before any of it is used."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar, get_args

import numpy as np

from cuttlefish_dask.statistics import encoding, history
from cuttlefish_dask.statistics.moments import Floats
from cuttlefish_dask.statistics.records import Key
from cuttlefish_dask.tuning.limits import (
    MAX_AGENTS,
    MAX_FACTS,
    MAX_FEATURES,
    MAX_NAME,
    MAX_NOTE,
    MAX_SETTINGS,
    MAX_TUNERS,
)
from cuttlefish_dask.tuning.messages import BATCH, PROTOCOL, NoteKind, Notes, Post

T = TypeVar("T")
NOTE_KINDS = get_args(NoteKind)


@dataclass(slots=True)
class Update:
    """One tuner's local state on one worker. What is None has not changed."""

    key: Key
    life: int
    version: int
    variants: tuple[str, ...]
    rows: Floats
    notes: Notes | None = None
    history: Floats | None = None
    epochs: dict[str, Floats] | None = None
    post: Post | None = None


@dataclass(slots=True)
class Beat:
    worker: str
    sequence: int
    store: str | None
    generation: int
    cursor: int
    updates: list[Update]
    #: A worker introduces itself until it has had a reply.
    address: str | None = None
    server: str = ""
    environment: dict[str, str] | None = None


def expect(value: object, kind: type[T], what: str) -> T:
    if not isinstance(value, kind) or isinstance(value, bool):
        raise ValueError(f"{what} should be {kind.__name__}, not {type(value).__name__}")
    return value


def text(value: object, what: str, limit: int = MAX_NAME) -> str:
    result = expect(value, str, what)
    if len(result) > limit:
        raise ValueError(f"{what} is longer than {limit} characters")
    return result


def texts(value: object, what: str, limit: int = MAX_NAME) -> dict[str, str]:
    entries = expect(value, dict, what)
    if len(entries) > MAX_SETTINGS:
        raise ValueError(f"{what} has more than {MAX_SETTINGS} entries")
    return {text(key, what): text(item, what, limit) for key, item in entries.items()}


def read_key(name: object, policy: object, features: object) -> Key:
    count = expect(features, int, "features")
    if not 0 <= count <= MAX_FEATURES:
        raise ValueError(f"features should be from 0 to {MAX_FEATURES}, not {features}")
    return Key(text(name, "a tuner's name"), text(policy, "a policy"), count)


def read_beat(message: Any) -> Beat:
    """Raises ValueError, naming the fault, unless the message is a sound heartbeat."""
    protocol = expect(message, dict, "a heartbeat").get("protocol")
    if protocol != PROTOCOL:
        raise ValueError(
            f"the worker speaks protocol {protocol!r} and the scheduler {PROTOCOL}; "
            "install one version of cuttlefish-dask everywhere"
        )
    try:
        if not isinstance(message["tuners"], list | tuple) or len(message["tuners"]) > BATCH:
            raise ValueError(f"tuners should be a list of at most {BATCH}")
        beat = Beat(
            text(message["worker"], "worker"),
            expect(message["sequence"], int, "sequence"),
            None if message["store"] is None else text(message["store"], "store"),
            expect(message["generation"], int, "generation"),
            expect(message["cursor"], int, "cursor"),
            [_read_update(each) for each in message["tuners"]],
        )
        if not beat.cursor:
            beat.address = text(message["address"], "address")
            beat.server = text(message.get("server", ""), "server")
            beat.environment = texts(message["environment"], "environment")
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"malformed heartbeat: {error!r}") from None
    # One check for all tuners of a width is several times cheaper than one for each.
    for features in {update.key.features for update in beat.updates}:
        alike = [update for update in beat.updates if update.key.features == features]
        epochs = [each for update in alike for each in (update.epochs or {}).values()]
        encoding.check(np.concatenate([update.rows for update in alike] + epochs))
        _check_histories(alike)
    return beat


def read_news(message: Any) -> Beat:
    """News is a heartbeat of one tuner, which takes no place in the sequence."""
    news = expect(message, dict, "news")
    return read_beat({**news, "sequence": 0, "tuners": [news.get("tuner")]})


@lru_cache(maxsize=MAX_TUNERS, typed=True)
def _read_head(
    name: object, policy: object, features: object, variants: Any
) -> tuple[Key, tuple[str, ...]]:
    """What every worker repeats in every heartbeat needs checking only once."""
    if not 0 < len(set(variants)) == len(variants) <= MAX_SETTINGS:
        raise ValueError(f"variants should be 1 to {MAX_SETTINGS} different names")
    return read_key(name, policy, features), tuple(text(each, "a variant") for each in variants)


def _read_update(message: Any) -> Update:
    key, variants = _read_head(*message["key"], tuple(message["variants"]))
    count, life = len(variants), expect(message["life"], int, "life")
    version = expect(message["version"], int, "version")
    update = Update(key, life, version, variants, _read_rows(message["rows"], count, key))
    if "post" in message:
        update.post = _read_post(message["post"])
    if "notes" in message:
        notes = message["notes"]
        update.notes = {k: texts(v, "notes", MAX_NOTE) for k, v in notes.items() if k in NOTE_KINDS}
        columns = history.CONTEXT + key.features
        update.history = np.frombuffer(message["history"], "<f8").reshape(-1, columns)
    if "epochs" in message:
        if len(message["epochs"]) > MAX_AGENTS:
            raise ValueError(f"more than {MAX_AGENTS} agents")
        update.epochs = {
            text(agent, "agent"): _read_rows(data, 2 * count, key)
            for agent, data in message["epochs"].items()
        }
    return update


def _read_post(post: Any) -> Post:
    def rows(name: str, *kinds: type) -> list[Any]:
        columns = list(zip((str, str, *kinds), (MAX_NAME, MAX_NAME, MAX_NOTE, 0), strict=False))
        for row in post[name][-MAX_FACTS:]:
            for value, (kind, limit) in zip(row, columns, strict=True):
                if type(value) is not kind or (isinstance(value, str) and len(value) > limit):
                    raise ValueError(f"malformed {name}")
        return [tuple(row) for row in post[name][-MAX_FACTS:]]

    return {
        "job": text(post["job"], "job"),
        "trials": rows("trials", float),
        "faults": rows("faults", str, bool),
        "verified": rows("verified", int),
    }


def _read_rows(data: Any, count: int, key: Key) -> Floats:
    result = encoding.from_bytes(data, key.features)
    if len(result) != count:
        raise ValueError(f"expected {count} rows of statistics, got {len(result)}")
    return result


def _check_histories(updates: list[Update]) -> None:
    kept = [(u.history, len(u.variants)) for u in updates if u.history is not None]
    if not kept:
        return
    samples = np.concatenate([each for each, _ in kept])
    lengths = [len(each) for each, _ in kept]
    variants = np.repeat([count for _, count in kept], lengths)
    if max(lengths) > history.LENGTH or not (
        np.isfinite(samples).all()
        and (samples[:, : history.CONTEXT] >= 0).all()
        and (samples[:, history.VARIANT] < variants).all()
    ):
        raise ValueError("malformed history")
