"""A user's variants may be wrong, edited, or write into their blocks. The answer stays."""

import warnings
from collections import Counter

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Reschedule

import cuttlefish_dask as cf
from cuttlefish_dask.operators.loop.checks.copies import changed, copied
from tests.helpers import rounds

X = np.random.default_rng(0).random((32, 16))
FRAME = pd.DataFrame({"a": np.arange(64.0), "b": np.arange(64) % 5})


@pytest.fixture(autouse=True)
def in_order():
    with dask.config.set(scheduler="sync"):
        yield


def over_blocks(variants, *args, **options):
    return cf.adaptive_map_blocks(variants, da.from_array(X, (4, 16)) + 0, *args, **options)


def over_partitions(variants, *args, **options):
    frame = dd.from_pandas(FRAME, 8).map_partitions(pd.DataFrame.copy)
    return cf.adaptive_map_partitions(variants, frame, *args, **options)


both = pytest.mark.parametrize(("wrapper", "data"), [(over_blocks, X), (over_partitions, FRAME)])


def doubled(block):
    return block * 2


@both
def test_verify_checks_anew_after_a_helper_is_edited(wrapper, data):
    helper = [2]
    variants = [doubled, lambda block: block * helper[0]]
    old = wrapper(variants, verify=True)
    np.testing.assert_array_equal(old.compute(), data * 2)
    helper[0] = 3
    for job in (wrapper(variants, verify=True), old):
        with pytest.raises(cf.VerificationError):
            job.compute()


@both
def test_verify_checks_each_call_of_one_job(wrapper, data):
    variants = [lambda block, n: block * n, lambda block, n: block * 2]
    with pytest.raises(cf.VerificationError):
        dask.compute(*(wrapper(variants, n, verify=True) for n in (2, 2.0, 3)))


class Within(cf.Operator):
    def agrees(self, expected, actual, /, block, gap, *, slack):
        return bool(np.all(abs(expected - actual) <= slack))


@both
def test_verify_judges_by_the_operator_and_the_arguments(wrapper, data):
    near = Within([lambda b, gap, slack: b * 1.0, lambda b, gap, slack: b + gap])
    wrapper(near, 0.5, slack=1, verify=True).compute()
    wrapper(near, 0.5, slack=0.1, verify=lambda expected, actual: True).compute()
    with pytest.raises(cf.VerificationError):
        wrapper(near, 0.5, slack=0.1, verify=1).compute()


@both
def test_keys_do_not_depend_on_the_job(wrapper, data):
    first = wrapper([doubled], verify=True)
    first.compute()
    assert dask.base.tokenize(first) == dask.base.tokenize(wrapper([doubled], verify=True))


def in_place(block):
    block *= 2
    return block


def spoils(block):
    block *= 0
    raise RuntimeError("half-way")


@both
@pytest.mark.parametrize("options", [{}, {"verify": True}, {"probe": True}])
def test_a_function_in_place_is_applied_once(wrapper, data, options):
    result = wrapper({"a": in_place, "b": in_place}, **options)
    np.testing.assert_array_equal(result.compute(), data * 2)


@both
def test_the_reference_never_sees_what_a_failed_variant_wrote(wrapper, data):
    with pytest.warns(RuntimeWarning, match="half-way"):
        result = wrapper([doubled, spoils], variant="spoils").compute()
    np.testing.assert_array_equal(result, data * 2)


def test_probes_do_not_write_through_a_view():
    operator = cf.Operator(
        {"a": in_place, "b": in_place}, sample=lambda share, block: (block[:, :1],)
    )
    np.testing.assert_array_equal(over_blocks(operator).compute(), X * 2)
    assert rounds(column="probes")


def test_a_variant_that_writes_leaves_persisted_blocks_alone():
    x = (da.from_array(X, (4, 16)) + 0).persist()
    result = cf.adaptive_map_blocks([doubled, in_place], x, variant="in_place").compute()
    np.testing.assert_array_equal(result, X * 2)
    np.testing.assert_array_equal(x, X)


def test_a_variant_may_write_into_an_argument_that_is_no_block():
    def store(block, out, block_id=None):
        out[block_id[0]] = 1
        return block

    out = np.zeros(8)
    over_blocks({"a": store, "b": store}, out, meta=X[:0, :0], variant="b").compute()
    assert out.all()


@both
def test_verify_names_a_variant_that_changes_its_input(wrapper, data):
    with pytest.raises(cf.VerificationError, match=r"'in_place'.*changes its input"):
        wrapper([doubled, in_place], verify=True).compute()


@pytest.mark.parametrize(
    "value",
    [
        np.array([np.nan, 1.0]),
        np.array([np.nan, 1j]),
        np.array([np.nan, 1], np.longdouble),
        np.array(["a", None], object),
        np.zeros(2, np.dtype([("a", "u1"), ("b", "f8")], align=True)),
        np.ma.masked_equal([1.0, 2.0], 1),
        pd.Series([np.nan, 1.0]),
    ],
    ids=repr,
)
def test_a_change_is_seen_and_a_copy_is_none(value):
    copy = copied((value, {"key": [value]}, "text"))
    assert not changed((value, {"key": [value]}, "text"), copy)
    copy[1]["key"][0][1] = 7
    assert changed((value, {"key": [value]}, "text"), copy)


@pytest.mark.parametrize("pinned", [None, "odd"])
@pytest.mark.parametrize(
    ("wrapper", "odd", "words"),
    [
        (over_blocks, lambda b: (b * 2).astype("f4"), "dtype float32 where .* float64"),
        (over_blocks, lambda b: (b * 2)[1:], r"shape \(3, 16\) where .* \(4, 16\)"),
        (over_blocks, lambda b: np.ma.array(b * 2), "type MaskedArray"),
        (over_blocks, lambda b: None, "type NoneType"),
        (over_partitions, lambda p: (p * 2)[["b", "a"]], "columns"),
        (over_partitions, lambda p: p * 2.0, "column 'b' of dtype float64"),
        (over_partitions, lambda p: (p * 2).iloc[1:], "shape"),
        (over_partitions, lambda p: (p * 2).a, "type Series"),
    ],
)
def test_a_result_of_another_form_is_never_passed_on(wrapper, odd, words, pinned):
    with pytest.warns(RuntimeWarning, match=f"'odd'.*{words}") as caught:
        result = wrapper({"doubled": doubled, "odd": odd}, variant=pinned).compute()
    expected = wrapper([doubled]).compute()
    assert type(result) is type(expected)
    np.testing.assert_array_equal(result, expected, strict=True)
    assert len(caught) == 1
    assert "odd" not in rounds()


def test_a_variant_that_forgets_to_filter_is_found_in_every_job():
    variants = {"filter": lambda p: p[p.b > 0], "forgets": lambda p: p}
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="'forgets'.*shape"):
            assert over_partitions(variants).compute().equals(FRAME[FRAME.b > 0])


@pytest.mark.parametrize(
    ("wrapper", "function", "options"),
    [
        (over_blocks, doubled, {}),
        (over_blocks, doubled, {"depth": 1}),
        (over_blocks, lambda b: b.sum(1), {"drop_axis": 1}),
        (over_blocks, lambda b: b[::2], {"chunks": (2, 16)}),
        (over_blocks, lambda b: b[::2], {}),
        (over_blocks, lambda b: b > 0.5, {"dtype": float}),
        (over_blocks, lambda b: b[b > 0.5], {"chunks": ((np.nan,) * 8,), "drop_axis": 1}),
        (over_partitions, doubled, {}),
        (over_partitions, lambda p: p[p.b > 0], {}),
        (over_partitions, lambda p: p.b.astype(str).astype("category"), {}),
        (over_partitions, len, {}),
    ],
)
def test_sound_variants_cost_at_most_one_more_run_of_the_reference(wrapper, function, options):
    calls = Counter()

    def counted(name):
        return lambda block: (calls.update([name]), function(block))[1]

    job = wrapper({name: counted(name) for name in "ab"}, **options)
    calls.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dask.compute(*job.to_delayed().flat) if wrapper is over_blocks else job.compute()
    assert calls["b"]
    assert calls.total() <= 8 + 1


@both
@pytest.mark.parametrize("same_graph", [True, False])
def test_a_passing_error_is_no_life_ban(wrapper, data, same_graph):
    trouble = []

    def fragile(block):
        if trouble:
            raise MemoryError
        return block * 2

    job = wrapper([doubled, fragile], name="mine")
    trouble.append(True)
    for _ in range(12):
        with pytest.warns(RuntimeWarning, match="MemoryError"):
            job.compute()
    assert "set aside" in repr(cf.report())
    trouble.clear()
    (job if same_graph else wrapper([doubled, fragile], name="mine")).compute()
    assert rounds()["fragile"]
    assert "set aside" not in repr(cf.report())


def test_calls_that_are_computed_together_find_a_fault_once():
    with pytest.warns(RuntimeWarning) as caught:
        dask.compute([over_blocks([lambda b, n: b * n, lambda b, n: 1 / 0], n) for n in range(5)])
    assert len(caught) == 1


def test_a_pinned_variant_keeps_the_blocks_that_it_can_do():
    def picky(block, block_id=None):
        return block * 2 if block_id[0] % 2 else 1 / 0

    variants = {"plain": lambda block, block_id=None: block * 2, "picky": picky}
    with pytest.warns(RuntimeWarning):
        np.testing.assert_array_equal(over_blocks(variants, variant="picky"), X * 2)
    assert rounds() == {"plain": 4, "picky": 4}


class Panic(BaseException):
    pass


def raising(error):
    def variant(block):
        raise error

    return variant


@pytest.mark.parametrize("probe", [False, True])
def test_a_panic_falls_back_like_any_error(probe):
    x = da.ones(4096, chunks=1024)
    with pytest.warns(RuntimeWarning, match="Panic"):
        result = cf.adaptive_map_blocks([doubled, raising(Panic())], x, probe=probe).compute()
    assert (result == 2).all()


@pytest.mark.parametrize("error", [Reschedule, KeyboardInterrupt])
def test_signals_pass_through_and_blame_nobody(error):
    with pytest.raises(error):
        over_blocks([doubled, raising(error())], variant="variant").compute()
    assert "set aside" not in repr(cf.report())
    assert "running" not in repr(cf.report())


def test_the_report_shows_a_trial_that_is_running():
    seen = []

    def looks(block):
        seen.append(cf.report().to_frame().set_index("variant").remark["looks"])
        return block * 2

    over_blocks([doubled, looks]).compute()
    assert seen[0].startswith("on trial, running for")
    assert "running" not in repr(cf.report())
