"""Report, reset, save and load: by name, on a given client, and across a client's life."""

import json
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import cuttlefish_dask as cf
from tests.conftest import local_cluster
from tests.helpers import play, rounds, total_rounds
from tests.plugins.jobs import addresses, on


def test_an_operators_name_finds_its_tuners_and_an_unknown_one_lists_them():
    for side in 3, 5:
        cf.convolve(np.ones(9), np.ones(side)).compute()
    play(cf.Tuner([1], "tone"), 1)
    assert len(cf.report("convolve")) == 2
    assert len(cf.report("tones")) == 0
    assert "no tuner 'tones'. The known ones are 'tone', 'convolve " in repr(cf.report("tones"))
    with pytest.raises(ValueError, match="The known ones are 'tone'"):
        cf.reset("tones")
    with pytest.warns(UserWarning, match="The known ones are 'tone'"):
        cf.freeze("tones")
    cf.reset("convolve")
    assert list(cf.report().to_frame().tuner) == ["tone"]


def test_one_tuner_is_reset_on_every_worker_and_the_rest_stay(threads):
    threads.register_plugin(cf.CuttlefishPlugin(interval="10ms"))
    tuners = {name: cf.Tuner([9, 5, 1], name) for name in ("one", "one-more")}
    for worker in addresses(threads):
        for tuner in tuners.values():
            on(threads, worker, play, tuner, 10)
    cf.freeze("one")
    cf.reset("one")
    assert (total_rounds(), total_rounds("one-more")) == (20, 20)
    for worker in addresses(threads):
        on(threads, worker, play, tuners["one"], 1)
    assert total_rounds("one") == 2
    assert "1" not in rounds("one")


def test_a_client_that_is_not_the_current_one(path):
    with local_cluster(processes=False) as cluster, Client(cluster, set_as_default=False) as client:
        cf.load(path, client=client)
        cf.freeze("t", client=client)
        assert (len(cf.report(client=client)), len(cf.report())) == (1, 0)
        assert on(client, addresses(client)[0], play, cf.Tuner([9, 5, 1], "t"), 2) == [1, 1]
        cf.save(path.with_name("copy"), client=client)
        cf.reset(client=client)
        assert len(cf.report(client=client)) == 0
    cf.load(path.with_name("copy"))
    assert total_rounds() == 22


def test_a_save_after_the_client_has_closed_loses_nothing(tmp_path):
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        on(client, addresses(client)[0], play, cf.Tuner([9, 1], "t"), 7)
        cf.save(tmp_path / "s")
    before = (tmp_path / "s").read_text()
    with pytest.warns(UserWarning, match="nothing to save.*no Client"):
        cf.save(tmp_path / "s")
    assert (tmp_path / "s").read_text() == before
    play(cf.Tuner([9, 1], "t"), 2)
    cf.save(tmp_path / "s")
    cf.reset()
    cf.load(tmp_path / "s")
    assert total_rounds() == 9


def test_what_was_reset_leaves_the_file(path):
    play(cf.Tuner([1], "other"), 1)
    cf.save(path)
    assert [tuner["name"] for tuner in json.loads(path.read_text())["tuners"]] == ["other"]


@pytest.mark.parametrize("first", ["register", "tuner", "report"])
def test_what_is_loaded_before_a_client_reaches_its_cluster(path, first):
    cf.load(path)
    tuner = cf.Tuner([9, 5, 1], "t")
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        if first == "register":
            client.register_plugin(cf.CuttlefishPlugin())
        elif first == "tuner":
            tuner = cf.Tuner([9, 5, 1], "t")
        else:
            assert total_rounds() == 20
        assert on(client, addresses(client)[0], play, tuner, 3) == [1, 1, 1]
        assert total_rounds() == 23


def test_urls_go_through_fsspec(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = f"memory://{tmp_path.name}/state.json"
    cf.load(f"file://{path}")
    cf.save(url)
    cf.reset()
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin(path=url))
        assert total_rounds() == 20
    with pytest.raises(ValueError, match="pass it as text"):
        cf.save(Path(url))
    with pytest.raises(ValueError, match="nosuch"):
        cf.save("nosuch://bucket/state.json")
    assert list(tmp_path.iterdir()) == [path]


def test_the_order_of_a_files_keys_means_nothing(path):
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    cf.load(path)
    assert "1 won clearly; it is 9.0 times as fast as the reference, 9" in repr(cf.report("t"))
