"""Saved state: versioned JSON, which is checked in full when it is read.

docs/cluster.md describes the format. A change that an earlier release could not read needs a new
version and a migration.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.statistics.moments import CoMoments, Floats, Moments
from cuttlefish_dask.statistics.records import Key, Record, Tally, vector_length
from cuttlefish_dask.tuning.limits import MAX_NOTE, MAX_SETTINGS, MAX_TUNERS

from .protocol import expect, read_key, text, texts

FORMAT, VERSION = "cuttlefish-dask", 1
#: Runs kept for each tuner; older ones are dropped.
MAX_RUNS = 32

# Failures are left out so that a mended variant gets another chance; hints are derived on loading.
_TALLIES = ("rounds", "seconds", "size", "probes", "probe_seconds")
_MOMENTS = ("rewards", "first", "probed")


@dataclass(frozen=True, eq=False)
class Run:
    """What one model store observed of one tuner. Its id keeps it from being counted twice."""

    id: str
    saved: float
    environment: dict[str, str]
    variants: list[str]
    rows: Floats
    #: Empty if the file does not say. The order of the variants means nothing.
    reference: str = ""
    title: str = ""

    @property
    def rounds(self) -> float:
        return float(self.rows[:, encoding.TALLIES.index("rounds")].sum())


Saved = dict[Key, list[Run]]


def pack(key: Key, runs: list[Run]) -> tuple[object, ...]:
    """One tuner in plain values, to pass between client and scheduler."""
    return tuple(key), [
        (r.id, r.saved, r.environment, r.variants, encoding.to_bytes(r.rows), r.reference, r.title)
        for r in runs
    ]


def unpack(tuners: Iterable[Any]) -> Saved:
    return {
        Key(*key): [
            Run(
                identity,
                time,
                environment,
                list(variants),
                encoding.from_bytes(data, key[2]),
                *names,
            )
            for identity, time, environment, variants, data, *names in runs
        ]
        for key, runs in tuners
    }


def dumps(saved: Saved) -> str:
    tuners = [
        {**key._asdict(), "runs": [_run_as_json(run, key.features) for run in runs]}
        for key, runs in saved.items()
        if runs
    ]
    # A line for each tuner: compact, and friendly to diff.
    lines = ",\n".join(json.dumps(tuner, allow_nan=False) for tuner in tuners)
    return f'{{"format": "{FORMAT}", "version": {VERSION}, "tuners": [\n{lines}\n]}}\n'


def _run_as_json(run: Run, features: int) -> dict[str, object]:
    variants = {}
    for name, row in zip(run.variants, run.rows, strict=True):
        tally, record = encoding.decode(row, features)
        entry = variants[name] = {field: getattr(tally, field) for field in _TALLIES}
        entry.update((m, asdict(getattr(record, m))) for m in _MOMENTS if getattr(record, m).count)
        if record.linear.count:
            entry["linear"] = {k: np.asarray(v).tolist() for k, v in asdict(record.linear).items()}
    head = {"id": run.id, "saved": run.saved, "environment": run.environment}
    names = {"reference": run.reference, "title": run.title}
    return {**head, **{key: name for key, name in names.items() if name}, "variants": variants}


def loads(data: str | bytes) -> Saved:
    """Raises ValueError, naming the fault. Bytes may be UTF-8, -16 or -32, with a BOM or not."""
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is cut short or is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    version = expect(document.get("version"), int, "version")
    if version != VERSION:
        advice = "is newer: upgrade cuttlefish-dask" if version > VERSION else "never existed"
        raise ValueError(f"this release reads version {VERSION}, and version {version} {advice}")
    saved: Saved = {}
    try:
        if len(expect(document["tuners"], list, "tuners")) > MAX_TUNERS:
            raise ValueError(f"it holds more than {MAX_TUNERS} tuners")
        for tuner in document["tuners"]:
            expect(tuner, dict, "a tuner")
            key = read_key(tuner["name"], tuner["policy"], tuner["features"])
            try:
                runs = [_read_run(run, key.features) for run in expect(tuner["runs"], list, "runs")]
            except (ValueError, OverflowError) as error:
                raise ValueError(f"in tuner {key.name!r}, {error}") from None
            if runs:
                saved.setdefault(key, []).extend(runs)
    except KeyError as error:
        raise ValueError(f"the field {error} is missing") from None
    return saved


def _read_run(run: Any, features: int) -> Run:
    variants = expect(expect(run, dict, "a run")["variants"], dict, "variants")
    if not 0 < len(variants) <= MAX_SETTINGS:
        raise ValueError(f"a run should have 1 to {MAX_SETTINGS} variants")
    encoded = encoding.encode(
        (_read_variant(each, features) for each in variants.values()), features
    )
    encoding.check(encoded)
    return Run(
        text(run["id"], "id"),
        _number(run, "saved"),
        texts(run["environment"], "environment"),
        [text(name, "a variant's name") for name in variants],
        encoded,
        text(run.get("reference", ""), "reference"),
        text(run.get("title", ""), "title", MAX_NOTE),
    )


def _read_variant(entry: Any, features: int) -> tuple[Tally, Record]:
    tally, record = Tally(*(_number(entry, field) for field in _TALLIES)), Record(features)
    for name in entry.keys() & _MOMENTS:
        values = (_number(entry[name], field) for field in ("count", "weight", "mean", "m2"))
        setattr(record, name, Moments(*values))
    if "linear" in entry:
        linear, length = entry["linear"], vector_length(features)
        count, weight = _number(linear, "count"), _number(linear, "weight")
        mean, m2 = np.array(linear["mean"]), np.array(linear["m2"])
        if (mean.shape, m2.shape) != ((length,), (length, length)) or not (
            mean.dtype.kind in "if" and m2.dtype.kind in "if" and m2.diagonal().min() >= 0
        ):
            raise ValueError(f"a linear model does not fit {features} features")
        record.linear = CoMoments(count, weight, mean.astype(float), m2.astype(float))
    return tally, record


def _number(entry: Any, field: str) -> float:
    value = expect(entry, dict, f"what holds {field!r}")[field]
    if type(value) not in (int, float) or not np.isfinite(float(value)):
        raise ValueError(f"{field} should be a finite number, not {str(value)[:40]!r}")
    return float(value)


def merged(old: Saved, new: Saved, forgotten: Collection[str]) -> Saved:
    """The new state, with those of a file's runs that it has never held."""
    both = {
        key: {run.id: run for run in runs if run.id not in forgotten} for key, runs in old.items()
    }
    for key, runs in new.items():
        held = both[key] = both.pop(key, {})
        held.update({r.id: r for r in runs if r.id not in held or r.rounds >= held[r.id].rounds})
    kept = {
        key: sorted(runs.values(), key=lambda run: run.saved)[-MAX_RUNS:]
        for key, runs in both.items()
        if runs
    }
    if len(kept) > MAX_TUNERS:
        raise ValueError(f"the file would hold more than {MAX_TUNERS} tuners; save elsewhere")
    return kept
