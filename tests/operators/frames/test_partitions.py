import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import cuttlefish_dask as cf
from cuttlefish_dask.operators.loop.checks.verify import VerificationError


def added(part):
    return part + part


def multiplied(part):
    return part * 2


def unchanged(part):
    return part


DOUBLES = [added, multiplied]
NUMBERS = pd.DataFrame({"x": np.arange(4000), "y": np.arange(4000)[::-1] / 2})


def refuse(*args, **kwargs):
    raise AssertionError("building the graph computed something")


def rounds():
    return cf.report().to_frame().groupby("variant")["rounds"].sum()


@pytest.fixture
def numbers():
    return dd.from_pandas(NUMBERS, npartitions=8)


def test_each_partition_is_one_round_on_a_cluster(client, numbers):
    variants = {"sum": lambda part: part + part, "product": lambda part: part * 2}
    result = cf.adaptive_map_partitions(variants, numbers, name="double")
    assert result.divisions == numbers.divisions
    assert_frame_equal(result.compute(), NUMBERS * 2)
    assert set(cf.report().to_frame()["tuner"]) == {"double"}
    assert rounds().sum() == 8


def test_meta_comes_from_the_reference_and_teaches_nothing(numbers):
    with dask.config.set(scheduler=refuse):
        result = cf.adaptive_map_partitions([lambda part: part.x / 2, refuse], numbers)
    assert (result.name, result.dtype) == ("x", "float64")
    assert rounds().sum() == 0


@pytest.mark.parametrize(
    "step",
    [
        lambda frame: frame.set_index("y"),
        lambda frame: frame.sort_values("y"),
        lambda frame: frame.repartition(partition_size="20kB"),
    ],
)
def test_building_computes_nothing_after_a_step_that_measures_data(numbers, step):
    frame = step(numbers)
    with dask.config.set(scheduler=refuse):
        result = cf.adaptive_map_partitions(DOUBLES, frame)
    assert_frame_equal(result.compute(), frame.compute() * 2)


def test_given_meta_nothing_is_called(numbers):
    result = cf.adaptive_map_partitions([refuse], numbers, meta=("z", "int8"))
    assert (result.name, result.dtype) == ("z", "int8")


def test_keys_depend_on_the_work_alone(numbers):
    def key(variants=DOUBLES, **options):
        return cf.adaptive_map_partitions(variants, numbers, **options).__dask_keys__()[0]

    assert key() == key()
    assert len({key(), key(variant="added"), key(name="other"), key([unchanged])}) == 4


def test_several_frames_and_other_arguments(numbers):
    def score(part, other, table, total, *, offset):
        return part.x * other + len(table) + total + offset

    table = dd.from_pandas(pd.DataFrame({"k": [1, 2, 3]}), npartitions=1)
    result = cf.adaptive_map_partitions(
        [score],
        numbers,
        numbers.y,
        table,
        numbers.x.max(),
        offset=dask.delayed(5),
        meta=(None, float),
    )
    assert_series_equal(result.compute(), NUMBERS.x * NUMBERS.y + 3 + 3999 + 5)


def test_options_of_map_partitions(numbers):
    assert not cf.adaptive_map_partitions(DOUBLES, numbers, clear_divisions=True).known_divisions
    loose = cf.adaptive_map_partitions(DOUBLES, numbers, meta={"z": int}, enforce_metadata=False)
    assert list(loose.compute()) == ["x", "y"]

    def width(part):
        return part.assign(x=part.shape[1])

    pruned = cf.adaptive_map_partitions([width], numbers, required_columns=["x"])
    assert set(pruned[["x"]].compute().x) == {1}


def test_partition_info(numbers):
    def number(part, partition_info=None):
        return part.x * 0 + (partition_info["number"] if partition_info else 0)

    result = cf.adaptive_map_partitions([number], numbers).compute()
    assert result.tolist() == np.repeat(range(8), 500).tolist()


def test_an_index_loses_its_divisions(numbers):
    result = cf.adaptive_map_partitions(DOUBLES, numbers.index)
    assert not result.known_divisions
    assert result.compute().tolist() == list(range(0, 8000, 2))
    assert rounds().sum() == 8


@pytest.mark.parametrize(
    "index",
    [[3, 1, 2], ["b", None, "a"], pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "a")])],
)
def test_pandas_input_is_wrapped_unchanged(index):
    frame = pd.DataFrame({"mixed": [12, [1, 2], b"\xff"], "text": ["a", None, "c"]}, index=index)
    result = cf.adaptive_map_partitions([unchanged], frame)
    assert isinstance(result, dd.DataFrame)
    assert result.dtypes.equals(frame.dtypes)
    assert_frame_equal(result.compute(), frame)
    assert_series_equal(cf.adaptive_map_partitions([unchanged], frame.mixed).compute(), frame.mixed)


def test_pandas_inputs_that_dask_would_confuse_stay_apart():
    arrow = pd.Series(list("abcd"), dtype="string[pyarrow]")
    inputs = [
        pd.Series(["a-b", "c"], dtype=object),
        pd.Series(["a", "b-c"], dtype=object),
        arrow.iloc[:2],
        arrow.iloc[2:].reset_index(drop=True),
    ]
    results = dask.compute(*(cf.adaptive_map_partitions([unchanged], each) for each in inputs))
    assert [result.tolist() for result in results] == [each.tolist() for each in inputs]


def test_an_operator_decides_what_is_eligible(numbers):
    operator = cf.Operator([added, refuse], eligible=lambda part: ["added"])
    assert_frame_equal(cf.adaptive_map_partitions(operator, numbers).compute(), NUMBERS * 2)
    assert rounds()["added"] == 8


def test_a_pinned_variant_takes_every_round(numbers):
    cf.adaptive_map_partitions(DOUBLES, numbers, variant="multiplied").compute()
    assert rounds()["multiplied"] == rounds().sum() == 8


def test_context_sees_the_partition(numbers):
    seen = []
    result = cf.adaptive_map_partitions(
        DOUBLES, numbers, context=lambda part: seen.append(len(part)) or [len(part)]
    )
    assert_frame_equal(result.compute(scheduler="sync"), NUMBERS * 2)
    assert set(seen) == {500}


def test_probes_cut_aligned_frames_alike(numbers):
    lengths = []

    def product(left, right, table):
        lengths.append((len(left), len(right), len(table)))
        return left * right

    variants = {"first": product, "second": product}
    result = cf.adaptive_map_partitions(
        variants, numbers.x, numbers.y, pd.Series(range(99)), probe=True, meta=(None, float)
    )
    assert_series_equal(result.compute(scheduler="sync"), NUMBERS.x * NUMBERS.y)
    assert min(lengths)[0] < 500
    assert all(left == right and table == 99 for left, right, table in lengths)
    assert rounds().sum() == 8


def test_verify_names_a_wrong_variant(numbers):
    result = cf.adaptive_map_partitions([added, unchanged], numbers, verify=True)
    with pytest.raises(VerificationError, match="'unchanged'"):
        result.compute(scheduler="sync")


def test_bad_input_fails_when_the_graph_is_built(numbers):
    with pytest.raises(TypeError, match="frame or series, not list"):
        cf.adaptive_map_partitions(DOUBLES, [1, 2])
    with pytest.raises(ValueError, match="halved"):
        cf.adaptive_map_partitions(DOUBLES, numbers, variant="halved")
    with pytest.raises(ValueError, match="different numbers of partitions"):
        cf.adaptive_map_partitions([max], numbers, numbers.repartition(npartitions=3))
