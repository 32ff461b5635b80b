"""Variants that get their worker killed, and jobs that are computed again on a cluster."""

import os
import warnings

import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, Reschedule

import cuttlefish_dask as cf
from tests.conftest import local_cluster
from tests.helpers import rounds, until
from tests.plugins.jobs import added, check, doubling

pytestmark = pytest.mark.filterwarnings("ignore:cuttlefish")


def killer(log, victims=None):
    def crashes(block):
        if victims is None or block[0] in victims:
            with log.open("ab") as file:
                file.write(b".")
            os._exit(1)
        return block * 2

    return crashes


@pytest.mark.parametrize(
    ("workers", "options"), [(1, {}), (2, {}), (1, {"probe": True}), (1, {"policy": "thompson"})]
)
def test_a_variant_that_kills_its_worker_at_once_is_tried_once(tmp_path, workers, options):
    log = tmp_path / "deaths"
    with local_cluster(n_workers=workers) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        x = doubling([added], blocks=40).rechunk(100) // 2
        job = cf.adaptive_map_blocks([added, killer(log)], x, dtype=x.dtype, **options)
        with pytest.warns(RuntimeWarning, match="'crashes'.*worker died"):
            check(job.compute())
            assert "set aside: a worker died" in repr(cf.report())
    # The second worker may have stepped in before it heard of the first one's trial.
    assert 1 <= log.stat().st_size <= workers


def test_a_variant_that_has_served_well_and_then_crashes_does_not_fail_the_job(tmp_path):
    log = tmp_path / "deaths"
    variants = [added, killer(log, range(10, 1000))]
    with local_cluster(n_workers=1) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        check(doubling(variants, blocks=1, variant="crashes").compute())
        check(doubling(variants, variant="crashes").compute())
    assert log.stat().st_size == 2


@pytest.mark.parametrize("frames", [False, True])
def test_a_graph_that_is_computed_again_is_a_new_job(client, tmp_path, frames):
    factor = tmp_path / "factor"

    def reads(block):
        return block * int(factor.read_text())

    if frames:
        numbers = dd.from_pandas(pd.Series(range(240)), 24)
        job = cf.adaptive_map_partitions([added, reads], numbers, verify=True)
    else:
        job = doubling([added, reads], verify=True)

    def compute():
        until(lambda: not client.cluster.scheduler.tasks)
        check(job.compute())

    compute()
    assert "set aside: FileNotFoundError" in repr(cf.report())
    factor.write_text("2")
    compute()
    assert rounds()["reads"]
    assert "set aside" not in repr(cf.report())
    factor.write_text("3")
    with pytest.raises(cf.VerificationError):
        compute()


def test_reschedule_passes_through(client, tmp_path):
    def polite(block):
        if not (tmp_path / "asked").exists():
            (tmp_path / "asked").touch()
            raise Reschedule
        return block * 2

    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        check(doubling([added, polite], variant="polite").compute())
    assert rounds() == {"polite": 24}
