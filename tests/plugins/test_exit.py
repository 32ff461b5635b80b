"""Scripts that end without closing their client or cluster."""

import subprocess
import sys

import pytest

import cuttlefish_dask as cf
from tests.helpers import total_rounds

SCRIPT = """
import threading
from distributed import Client, LocalCluster
import cuttlefish_dask as cf
from cuttlefish_dask.plugins import locate
from cuttlefish_dask.plugins.store import autosave, files
from tests.helpers import play, until

if __name__ == "__main__":
    options = dict(n_workers=1, host="127.0.0.1", protocol="tcp://", dashboard_address=None)
    {start}
    client.register_plugin(cf.CuttlefishPlugin(interval="1h", path={path!r}))
    tuner = cf.Tuner([1, 2], "t")
    client.submit(play, tuner, 5).result()
    until(lambda: locate.registry().connected)
    play(tuner, 2)
    {end}
"""


def run(tmp_path, start, end):
    script = SCRIPT.format(start=start, end=end, path=str(tmp_path / "state.json"))
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100
    ).stderr


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("client = Client(**options)", "pass"),
        ("client = Client(LocalCluster(processes=False, **options))", "raise SystemExit(3)"),
    ],
)
def test_the_last_rounds_of_workers_and_of_the_script_are_saved(tmp_path, start, end):
    log = run(tmp_path, start, end)
    assert "cuttlefish" not in log
    cf.load(tmp_path / "state.json")
    assert total_rounds("t") == 7


def test_a_write_that_never_ends_does_not_hang_the_exit(tmp_path):
    # Dask would wait ten seconds more for the cluster to close.
    start = "client = Client(LocalCluster(processes=False, **options))"
    start += "; client.cluster.shutdown_on_close = False"
    end = "autosave.EXIT_TIMEOUT, files.write = 0.2, lambda *_: threading.Event().wait()"
    assert "may be missing" in run(tmp_path, start, end)
