"""Forks, compilers and thread pools."""

import os
import subprocess
import sys
import textwrap
import time

import dask.array as da
import numpy as np
import pytest

import cuttlefish_dask as cf
from cuttlefish_dask.process import clock
from tests.helpers import rounds


def run(program, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", textwrap.dedent(program)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("cluster", [False, True])
def test_a_forked_child_hangs_neither_on_polars_nor_on_a_lock(cluster):
    pytest.importorskip("polars")
    run(f"""
        import multiprocessing, threading
        import dask, dask.dataframe as dd, distributed, numpy as np, pandas as pd
        import cuttlefish_dask as cf
        from cuttlefish_dask.process import forks
        from cuttlefish_dask.plugins import locate

        def job():
            frame = dd.from_pandas(pd.DataFrame({{"k": np.arange(50_000) * 7919, "s": "ab"}}), 2)
            with dask.config.set(scheduler="sync"):
                assert len(cf.merge(frame, frame, on="k", variant="polars").compute()) == 50_000
                assert cf.regex.count(frame.s, "a|b", variant="polars").sum().compute() == 100_000
                assert cf.convolve(np.ones((9, 9)), np.ones((3, 3))).compute().min() > 8
            assert len(cf.report())

        if {cluster}:
            client = distributed.Client(processes=False, dashboard_address=None)
        job()
        locks = [*forks._locks, *(state._lock for state in locate.registry()._states.values())]
        holder = threading.Thread(target=lambda: [lock.__enter__() for lock in locks])
        holder.start(), holder.join()
        child = multiprocessing.get_context("fork").Process(target=job, daemon=True)
        child.start(), child.join(60), child.kill()
        import os; os._exit(child.exitcode != 0)
    """)


def test_a_call_that_compiles_is_counted_but_teaches_nothing():
    numba = pytest.importorskip("numba")
    helper = numba.njit(lambda block: block * 2)
    variants = {"plain": lambda block: block * 2, "jitted": lambda block: helper(block)}
    cf.adaptive_map_blocks(variants, da.ones(1), variant="jitted").compute()
    jitted = cf.report().to_frame().iloc[1]
    assert jitted.rounds == 1
    assert np.isnan(jitted.cost)
    cf.adaptive_map_blocks(variants, da.ones(1), variant="jitted").compute()
    assert cf.report().to_frame().cost[1] > 0
    assert rounds() == {"jitted": 2}


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's clocks for threads")
def test_threads_that_one_variant_left_spinning_are_not_billed_to_the_next(monkeypatch):
    """The clocks are made up: a pool of three threads is busy all the time."""
    now = [1e9]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "process_time", lambda: 4 * now[0])
    monkeypatch.setattr(clock, "_cpu_by_thread", lambda: {clock.threading.get_native_id(): now[0]})
    monkeypatch.setattr(clock, "CPU_COUNT", 4)
    monkeypatch.setattr(clock, "_woken", {})

    def cost(owner):
        with clock.Stopwatch(owner=owner) as watch:
            now[0] += 1 / 16
        return 16 * watch.cost

    assert [cost("blas"), cost("blas"), cost("plain")] == [4, 4, 1]
    now[0] += clock.LINGER
    assert cost("other pool") == 4
