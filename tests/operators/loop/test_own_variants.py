"""Lazy results, text, partials and arguments that arrive whole, in both wrappers."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.helpers import rounds
from tests.operators.loop.test_checks import FRAME, both, doubled, over_blocks, over_partitions

wrappers = pytest.mark.parametrize("wrapper", [over_blocks, over_partitions])


def lazy(block):
    return da.asarray(np.asarray(block)) * 2


@both
def test_a_lazy_variant_is_set_aside(wrapper, data):
    with pytest.warns(RuntimeWarning, match="'lazy' returned a lazy Array"):
        np.testing.assert_array_equal(wrapper([doubled, lazy], variant="lazy").compute(), data * 2)


@both
def test_a_lazy_reference_is_refused(wrapper, data):
    with pytest.raises(TypeError, match="lazy Array"):
        wrapper([lazy, doubled])
    job = wrapper([dask.delayed(doubled).__call__], meta=data[:0])
    with pytest.raises(TypeError, match="lazy Delayed"):
        job.compute()


def test_an_array_of_text_has_the_declared_dtype(no_variant_fails):
    words = {"a": lambda b: b.astype("U3"), "b": lambda b: b.astype("U3").astype(object)}
    assert over_blocks(words, variant="b", verify=True).compute().dtype == "U3"
    assert over_blocks(words, dtype="U1", variant="a").blocks[0].compute()[0, 0] == "0.6"


def scaled(block, method):
    return block * 2


@wrappers
@pytest.mark.parametrize("pinned", ["scaled#2", "scaled#2 (method='fourier')"])
def test_partials_keep_their_names_and_show_their_keywords(wrapper, pinned):
    wrapper([partial(scaled, method=m) for m in ("direct", "fourier")], variant=pinned).compute()
    assert rounds() == {"scaled#2": 8}
    report = cf.report("scaled")
    assert "scaled#2 (method='fourier')" in report.to_frame().label.tolist()
    assert "method='direct'" in str(report)
    assert "fourier" in report._repr_html_()


@wrappers
@pytest.mark.parametrize(
    ("small", "like", "large"),
    [
        (np.ones((3, 3)), np.zeros((3, 3)), np.ones((31, 31))),
        (15, 17, 101),
        (1.0, 1.5, 30.0),
        ((3, 31), (3, 33), (31, 3)),
        (set(range(8)), set(range(9)), set(range(800))),
        (dask.delayed(np.ones)(3), np.ones(3), dask.delayed(np.ones)(300)),
    ],
)
@pytest.mark.parametrize("by_keyword", [False, True])
def test_sizes_are_tuned_apart(wrapper, small, like, large, by_keyword):
    def run(value):
        args, kwargs = ((), {"method": value}) if by_keyword else ((value,), {})
        meta = FRAME[:0] if wrapper is over_partitions else np.empty((0, 0))
        wrapper([scaled], *args, name="mine", meta=meta, **kwargs).compute()
        return len(cf.report("mine"))

    assert [run(small), run(like), run(large), run(small)] == [1, 1, 2, 2]
    assert cf.report().to_frame()[["tuner", "policy", "rounds"]].values.tolist() == [
        ["mine", "auto", 32]
    ]


@wrappers
def test_a_size_that_all_partials_hold_is_tuned_apart(wrapper):
    for sizes, tables in ((3, 3), 1), ((3, 300), 1), ((300, 300), 2):
        wrapper([partial(scaled, method=size) for size in sizes], name="mine").compute()
        assert len(cf.report("mine")) == tables


def test_each_size_keeps_its_winner_through_saving_and_freezing(client, tmp_path):
    def run(table, **options):
        variants = {by: lambda p, table, by=by: p.assign(by=by) for by in "ab"}
        return set(over_partitions(variants, table, name="mine", **options).compute().by)

    small, large = pd.Series(range(3)), pd.Series(range(300))
    run(small, variant="a"), run(large, variant="b")
    cf.save(tmp_path / "state.json")
    cf.reset("mine")
    cf.load(tmp_path / "state.json")
    cf.freeze("mine")
    assert [run(small), run(large)] == [{"a"}, {"b"}]
    assert "for sizes near #1=256" in str(cf.report("mine"))
