import json
from pathlib import Path

import pytest

import cuttlefish_dask as cf
from cuttlefish_dask.plugins.store import files, saved
from cuttlefish_dask.process.environment import environment
from tests.helpers import favourite, play, rounds, total_rounds

VERSION_1 = Path(__file__).parents[2] / "data" / "state-v1.json"


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def run(document):
    return document["tuners"][0]["runs"][0]


@pytest.mark.parametrize("policy", ["auto", "thompson", "ucb"])
@pytest.mark.parametrize("context", [None, [1.0, 2.0]])
def test_a_loaded_tuner_starts_warm_and_reports_the_same(tmp_path, policy, context):
    tuner = cf.Tuner([9, 5, 1], "t", policy)
    play(tuner, 60, context=context)
    before = cf.report().to_frame()
    cf.save(tmp_path / "s")
    cf.reset()
    cf.load(tmp_path / "s")
    assert cf.report().to_frame().round(9).equals(before.round(9))
    assert play(tuner, 3, context=context) == [1, 1, 1]


def test_nothing_is_counted_twice(path, tmp_path):
    later = tmp_path / "later.json"
    for _ in range(2):
        cf.load(path)
    play(cf.Tuner([9, 5, 1], "t"), 5)
    cf.save(later)
    for each in (later, path):
        cf.load(each)
    assert total_rounds() == 25
    cf.reset()
    for each in (later, path, later):
        cf.load(each)
    assert total_rounds() == 25


def test_adding_a_variant_keeps_the_rest(path):
    cf.load(path)
    assert play(cf.Tuner([3, 1, 9], "t"), 4) == [3, 1, 1, 1]


def test_state_from_another_environment_is_only_a_hint(path):
    assert run(json.loads(path.read_text()))["environment"] == environment()
    edit(path, lambda document: run(document)["environment"].update(processor="another"))
    cf.load(path)
    assert "another environment" in repr(cf.report())
    made = play(cf.Tuner([9, 5, 1], "t"), 20, lambda choice: -1 / choice)
    assert made[:3] == [1, 5, 9]
    assert favourite(made) == 9


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_that_an_editor_saved_again_loads(path, encoding):
    cf.load(path)
    expected = rounds()
    cf.reset()
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    cf.load(path)
    assert rounds() == expected
    assert total_rounds() == 20


def variant(document):
    return run(document)["variants"]["1"]


DAMAGE = {
    "cut short": lambda path: path.write_text(path.read_text()[:-20]),
    "not JSON": lambda path: path.write_bytes(b"\x80\x04\x95 pickled"),
    "lacks": lambda path: path.write_text('{"cells": []}'),
    "cut short or": lambda path: path.write_text("[" * 100_000),
    "larger than": lambda path: path.write_text(path.read_text() + " " * 300_000),
    "newer": lambda path: edit(path, lambda d: d.update(version=2)),
    "negative": lambda path: edit(path, lambda d: variant(d).update(rounds=-1)),
    "finite": lambda path: edit(path, lambda d: variant(d)["rewards"].update(mean=float("nan"))),
    "number": lambda path: edit(path, lambda d: variant(d).update(seconds="12")),
    "too large": lambda path: edit(path, lambda d: variant(d).update(seconds=10**400)),
    "disagree": lambda path: edit(path, lambda d: variant(d)["rewards"].update(weight=0)),
    "'id' is missing": lambda path: edit(path, lambda d: run(d).pop("id")),
    "should be dict": lambda path: edit(path, lambda d: d["tuners"].append(7)),
    "features": lambda path: edit(path, lambda d: d["tuners"][0].update(features=10**9)),
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_bad_file_is_refused_changes_nothing_and_is_not_overwritten(path, words, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 200_000)
    DAMAGE[words](path)
    damaged = path.read_bytes()
    for action in (cf.load, cf.save):
        with pytest.raises(ValueError, match=f"state.json.*{words}"):
            action(path)
    assert len(cf.report()) == 0
    assert path.read_bytes() == damaged


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()

    def full(descriptor):
        raise OSError("disk full")

    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        cf.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_file_does_not_grow_without_bound(path):
    for _ in range(saved.MAX_RUNS + 5):
        cf.reset()
        cf.load(path)
        play(cf.Tuner([9, 5, 1], "t"), 1)
        cf.save(path)
    assert len(json.loads(path.read_text())["tuners"][0]["runs"]) == saved.MAX_RUNS


def test_version_1_opens_whole(tmp_path):
    cf.load(VERSION_1)
    assert rounds("plain") == {"slow": 1, "fast": 11}
    assert total_rounds("contextual") == 30
    cf.save(tmp_path / "again.json")

    def tuners(path):
        return {tuner["name"]: tuner for tuner in json.loads(path.read_text())["tuners"]}

    assert tuners(tmp_path / "again.json") == tuners(VERSION_1)
