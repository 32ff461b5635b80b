import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest
from distributed import Client

import cuttlefish_dask as cf
from cuttlefish_dask.plugins.store import files
from tests.conftest import local_cluster
from tests.helpers import play, total_rounds, until
from tests.plugins.jobs import addresses, check, doubling, on


def saved_rounds(path):
    return path.exists() and sum(run.rounds for runs in files.read(path).values() for run in runs)


def test_save_and_load_use_the_current_client(client, tmp_path):
    a, b = addresses(client)
    tuner = cf.Tuner([9, 5, 1], "t")
    on(client, a, play, tuner, 10)
    cf.save(tmp_path / "s.json")
    cf.load(tmp_path / "s.json")
    assert total_rounds() == 10
    cf.reset()
    cf.load(tmp_path / "s.json")
    assert on(client, b, play, tuner, 3) == play(tuner, 3) == [1, 1, 1]
    assert total_rounds() == 16


def test_a_plugin_with_a_path_saves_as_it_goes_and_starts_warm(tmp_path):
    path, tuner = tmp_path / "new" / "state.json", cf.Tuner([9, 5, 1], "t")
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin(0.02, path, save_interval=0.05))
        client.submit(play, tuner, 10).result()
        until(lambda: saved_rounds(path) == 10)
        client.register_plugin(cf.CuttlefishPlugin("1h", path, save_interval="1h"))
        client.submit(play, tuner, 5).result()
        assert total_rounds() == 15
        client.submit(play, tuner, 2).result()
    assert saved_rounds(path) == 17
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin(path=path))
        assert client.submit(play, tuner, 3).result() == [1, 1, 1]
        assert total_rounds() == 20


def test_a_plugin_with_a_bad_file_is_refused_and_the_file_kept(tmp_path):
    path = tmp_path / "state.json"
    path.write_text('{"format": "cuttlefish-dask", "version": 2}')
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        with pytest.raises(ValueError, match="newer"):
            client.register_plugin(cf.CuttlefishPlugin(path=path))
        check(doubling().compute())
        assert total_rounds() == 24
    assert json.loads(path.read_text())["version"] == 2


@contextmanager
def dask_command(*arguments, **settings):
    command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*command, *quiet], env={**os.environ, **settings}) as process:
        try:
            yield
        finally:
            process.terminate()


def test_preload_on_a_scheduler_and_worker_of_their_own(tmp_path):
    contact, path = tmp_path / "scheduler.json", tmp_path / "state.json"
    found_by = "--scheduler-file", contact
    settings = {"DASK_CUTTLEFISH__PATH": str(path), "DASK_CUTTLEFISH__INTERVAL": "75ms"}
    with (
        dask_command(
            "scheduler", "--port", 0, "--preload", "cuttlefish_dask", *found_by, **settings
        ),
        dask_command("worker", "--no-nanny", "--nthreads", 2, *found_by),
        Client(scheduler_file=str(contact), timeout=90) as client,
    ):
        client.wait_for_workers(1, timeout=90)
        interval = client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.plugins["cuttlefish"].interval
        )
        assert interval == 0.075
        until(
            lambda: all(
                client.run(lambda dask_worker: "cuttlefish" in dask_worker.plugins).values()
            )
        )
        check(doubling({"a": lambda b: b + b, "b": lambda b: b * 2}).compute())
        assert total_rounds() == 24
    assert saved_rounds(path) == 24
