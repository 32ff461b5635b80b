import inspect
import io
import math
import pickle
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.helpers import rounds, total_rounds, until

X = np.arange(64.0).reshape(8, 8)


def slow(x):
    """Twice x."""
    time.sleep(0.003)
    return x + x


def fast(x):
    return 2 * x


def waiting(x, tile, method):
    """Twice x, soonest with tile=4 and method b."""
    time.sleep(1e-3 * (1 + abs(tile - 4)) * (1 if method == "b" else 3))
    return 2 * x


@cf.autotune(tile=[1, 2])
def importable(x, tile):
    if tile == 2:
        raise ValueError("too large")
    return 2 * x


AXES = {"tile": range(8), "method": ["a", "b"]}


def test_a_list_of_functions_becomes_one():
    tuned = cf.autotune([slow, fast])
    assert (tuned.__name__, tuned.__doc__, tuned.best()) == ("slow", "Twice x.", None)
    assert [tuned(i) for i in range(300)] == list(range(0, 600, 2))
    assert tuned.best() is pickle.loads(pickle.dumps(tuned)).best() is fast
    assert total_rounds(tuned.name) == 300 > 10 * rounds("slow")["slow"]
    cf.reset()
    assert (tuned(1), total_rounds()) == (2, 1)


def test_the_decorator_keeps_the_function_and_gives_its_settings():
    tuned = cf.autotune(**AXES)(waiting)
    assert (tuned.__name__, tuned.__doc__) == ("waiting", waiting.__doc__)
    assert str(inspect.signature(tuned)) == "(x)"
    assert all(tuned(3) == 6 for _ in range(60))
    assert tuned.best()["method"] == "b"
    assert (tuned(3, **tuned.best()), total_rounds()) == (6, 60)
    with pytest.raises(TypeError, match="method= is missing"):
        tuned(3, tile=1)
    assert pickle.loads(pickle.dumps(importable)) is importable


def test_settings_may_be_named_as_options_are_and_methods_work():
    class Scaler:
        factor = 3

        @cf.autotune(name=["p", "q"], size=[1], verify=[False], variants=[0], seed=1)
        def scale(self, x, name, size, verify, variants):
            return self.factor * x

        @cf.autotune(cf.grid(name=[1, 2]).where(lambda name: name > 1), name="mine")
        def other(self, name):
            return name

    assert [Scaler().scale(2) for _ in range(3)] + [Scaler().other()] == [6, 6, 6, 2]
    assert set(Scaler.scale.best()) == {"name", "size", "verify", "variants"}
    assert rounds("mine") == {"name=2": 1}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cf.autotune(fast), "something to choose from"),
        (lambda: cf.autotune(tile=64), r"takes a list: \[64\]"),
        (lambda: cf.autotune([fast], verfy=True), "did you mean verify"),
        (lambda: cf.autotune([fast], probe=True), "sample="),
        (lambda: cf.autotune([fast], tile=[1]), "no option takes"),
        (lambda: cf.autotune([fast], verify=1.5), "tolerance between 0 and 1"),
        (lambda: cf.autotune(tile=[1])(fast), "fast cannot take"),
        (lambda: cf.autotune([lambda: (yield)]), "before it does its work"),
        (lambda: cf.autotune(cf.Operator([fast], depth=1)), "no halo"),
        (lambda: cf.autotune(cf.Convolution()), "no halo"),
        (lambda: cf.autotune(cf.Operator([fast]), size=len), "belongs to the operator"),
        (lambda: cf.autotune([list], verify=True)(io.StringIO()), "only once"),
        (lambda: cf.adaptive_map_blocks(cf.grid(waiting, **AXES), X, tile=1), "setting of the"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(TypeError, match=words):
        make()


def test_dasks_made_up_data_is_no_round():
    tuned, frame = cf.autotune([slow, fast]), pd.DataFrame({"k": np.arange(40) % 4, "v": 1.0})
    x, parts = da.from_array(X, chunks=4), dd.from_pandas(frame, npartitions=2)
    graphs = [x.map_blocks(tuned), parts.map_partitions(tuned), tuned(x)]
    with pytest.warns(UserWarning, match="meta"):
        graphs.append(parts.groupby("k").v.apply(tuned))
    assert tuned(dask.delayed(2)).compute(scheduler="sync") == 4
    assert total_rounds() == 0
    blocks, partitions, lazy, groups = (graph.compute(scheduler="sync") for graph in graphs)
    assert np.array_equal(blocks, 2 * X)
    assert np.array_equal(lazy, 2 * X)
    assert (partitions.equals(2 * frame), groups.sum()) == (True, 80)
    assert total_rounds() == 4 + 2 + 4
    assert x.map_blocks(tuned).name == graphs[0].name


def test_apply_ufunc_and_block_id():
    xr = pytest.importorskip("xarray")
    x = xr.DataArray(X, dims=("a", "b")).chunk(4)
    tuned = cf.autotune([slow, fast], verify=True)
    results = xr.apply_ufunc(tuned, x, dask="parallelized"), x.map_blocks(tuned)
    assert total_rounds() == 0
    assert all(np.array_equal(result, 2 * X) for result in results)
    placed = cf.autotune(n=[1, 2])(lambda block, n, block_id=None: block * 0 + block_id[0])
    assert x.data.map_blocks(placed, dtype=float).sum().compute() == 32


def test_other_sizes_are_tuned_apart():
    def by_size(x, kernel, method):
        time.sleep(0.002 * (method != ("a" if len(kernel) < 9 and x.size > 99 else "b")))

    tuned, large = cf.autotune(method=["a", "b"])(by_size), np.ones(5000)
    for _ in range(6):
        for x, kernel in (large, np.ones(3)), (large, np.ones(31)), (X, np.ones(3)):
            tuned(x, kernel)
    assert len(cf.report()) == 3
    assert min(rounds().values()) >= 6


def test_a_notebooks_function_tunes_on_a_cluster(client):
    cell = {"__name__": "__main__", "cf": cf, "time": time, "AXES": AXES}
    exec("@cf.autotune(**AXES)\n" + inspect.getsource(waiting), cell)
    tuned = cloudpickle.loads(cloudpickle.dumps(cell["waiting"]))
    assert client.gather(client.map(tuned, range(20))) == list(range(0, 40, 2))
    assert db.range(40, npartitions=4).map(tuned).sum().compute() == 1560
    assert dask.delayed(tuned)(4).compute() == 8
    assert total_rounds("waiting") == 61
    assert tuned.best()["method"] == "b"


def test_workers_that_import_a_function_share_its_faults(client):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert client.gather(client.map(importable, range(20))) == list(range(0, 40, 2))
        assert importable.best() == {"tile": 1}
        until(lambda: any("too large" in str(warning.message) for warning in caught))
    assert sum("too large" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("wrapper", ["blocks", "partitions"])
def test_both_wrappers_search_a_grid(wrapper):
    grid = cf.grid(waiting, tile=range(100), method=["a", "b"])
    options = {"probe": True, "verify": True, "name": "t"}
    if wrapper == "blocks":
        data = np.arange(6400.0)
        run = lambda **o: cf.adaptive_map_blocks(grid, da.from_array(data, chunks=800), **o)  # noqa: E731
    else:
        data = pd.Series(np.arange(6400.0))
        run = lambda **o: cf.adaptive_map_partitions(grid, dd.from_pandas(data, 8), **o)  # noqa: E731
    assert np.array_equal(run(**options).compute(scheduler="sync"), 2 * data)
    assert total_rounds("t") == 8
    assert 1 < len(cf.report("t").to_frame()) < 20
    assert rounds("t", "probes")
    run(name="pinned", variant="tile=3, method=b").compute()
    assert rounds("pinned") == {"tile=3, method=b": 8}


def test_settings_that_fail_or_are_not_eligible_are_left_out():
    ran = Counter()

    def fragile(x, tile):
        ran[tile] += 1
        if tile > 40:
            raise MemoryError("too large")
        time.sleep(0.01 / tile)
        return 2 * x

    names = [f"tile={tile}" for tile in range(2, 200, 2)]
    tuned = cf.autotune(tile=range(1, 200), eligible=lambda x: names)(fragile)
    with pytest.warns(RuntimeWarning, match="too large"):
        assert all(np.array_equal(tuned(X), 2 * X) for _ in range(60))
    assert all(tile % 2 == 0 for tile in ran)
    assert sum(n for tile, n in ran.items() if tile > 40) < 20
    assert 2 < tuned.best()["tile"] <= 40


@pytest.mark.parametrize("late", [0, 150])
@pytest.mark.parametrize("fault", [np.float32, lambda x: x[1:], lambda x: 1 / 0, lambda x: None])
def test_a_wrong_form_or_an_error_never_reaches_the_caller(fault, late):
    calls = iter(range(1000))
    tuned = cf.autotune([slow, lambda x: fault(2 * x) if next(calls) >= late else 2 * x])
    with pytest.warns(RuntimeWarning, match="set aside"):
        results = [tuned(X) for _ in range(late + 25)]
    assert all(result.dtype == float and np.array_equal(result, 2 * X) for result in results)
    assert (total_rounds(), tuned.best()) == (late + 25, slow)


def test_an_error_in_the_data_is_the_callers():
    tuned = cf.autotune([slow, fast])
    for i in range(50):
        tuned(i)
    with pytest.raises(TypeError, match=r"for \+: 'NoneType'"):
        tuned(None)
    assert tuned.best() is fast


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize("by_keyword", [False, True])
def test_a_function_that_works_in_place_does_so_exactly_once(verify, by_keyword):
    def accumulate(x, out, step):
        out += x
        if step == 3:
            x[:] = -1
        return out

    tuned, x, out = (
        cf.autotune(step=[1, 2, 3][: 3 - verify], verify=verify)(accumulate),
        X + 0,
        X * 0,
    )
    for count in range(1, 40):
        assert (tuned(x, out=out) if by_keyword else tuned(x, out)) is out
        assert np.array_equal(out, count * X)
        assert np.array_equal(x, X)
    assert len(rounds()) == 3 - verify


def test_verify_sees_what_is_written_into_an_argument():
    tuned = cf.autotune(value=[1, 2], verify=True)(lambda out, value: out.fill(value))
    with pytest.raises(cf.VerificationError, match="leaves argument 0 unlike"):
        for _ in range(4):
            tuned(np.zeros(9))


def test_a_failure_half_way_through_an_argument_is_not_repeated_on_it():
    def add(out):
        time.sleep(0.002)
        out += 1

    def fail_late(out):
        out += 1
        if out[0] > 20:
            raise ValueError("half-way")

    tuned, out = cf.autotune([add, fail_late]), np.zeros(4)
    with pytest.raises(ValueError, match="half-way"):
        for _ in range(30):
            tuned(out)
    assert out[0] == 21


def test_every_run_gets_all_of_an_iterator():
    def gives_up(items):
        next(items)
        raise ValueError("no")

    tuned = cf.autotune([sum, math.fsum, gives_up], verify=True)
    with pytest.warns(RuntimeWarning, match="gives_up"):
        assert {tuned(float(i) for i in range(5)) for _ in range(12)} == {10}


def test_verify_takes_a_tolerance():
    variants = [lambda x: x * 1.0, lambda x: x * 1.001]

    def by_call(verify):
        tuned = cf.autotune(variants, verify=verify)
        return [tuned(X) for _ in range(4)]

    def by_partition(verify):
        frame = dd.from_pandas(pd.DataFrame(X), 4)
        return cf.adaptive_map_partitions(variants, frame, verify=verify).compute(scheduler="sync")

    for run in by_call, by_partition:
        run(1e-2)
        with pytest.raises(cf.VerificationError):
            run(1e-4)


def test_a_function_may_call_itself_while_it_is_probed():
    @cf.autotune(leaf=[4, 8], size=len, sample=lambda part, x: (x[: int(part * len(x)) + 1],))
    def total(x, leaf):
        return sum(x) if len(x) <= leaf else total(x[::2]) + total(x[1::2])

    assert total(range(200)) == 19900


def test_threads_count_every_call_once():
    tuned = cf.autotune(a=range(5), b=range(5))(lambda x, a, b: x + 1)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(tuned, range(1000))) == list(range(1, 1001))
    assert total_rounds() == 1000
