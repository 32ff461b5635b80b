import re

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal

import cuttlefish_dask as cf
from tests.operators.regex.reference import OPERATIONS, VARIANTS, actual, expected, lazy, plain

ROWS = ["ab 12", None, "", "Café 3, bb 45", "no digits", None, None, "z 6\n"]
DTYPES = {
    "object": object,
    "str": "str" if int(pd.__version__.split(".")[0]) >= 3 else object,
    "python": "string[python]",
    "pyarrow": "string[pyarrow]",
    "arrow": pd.ArrowDtype(pa.string()),
    "large": pd.ArrowDtype(pa.large_string()),
    "category": "category",
}


def column(dtype="string[pyarrow]"):
    index = pd.Index(range(10, 90, 10), name="line")
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(pd.Series(ROWS, index, dtype, name="text"), chunksize=3)


def test_the_public_names():
    assert sorted(cf.regex.__all__) == sorted(OPERATIONS)
    assert cf.variants("regex")[:2] == ["re", "re2"]


@pytest.mark.parametrize("dtype", DTYPES.values(), ids=DTYPES)
@pytest.mark.parametrize("operation", OPERATIONS)
def test_values_index_name_and_meta(operation, dtype):
    source = column(dtype)
    for pattern, variant in (r"(\w+) \d+", "re"), (r"(\w+) \d+", "re2"), (r"(\w+) (\d)?", "re2"):
        result = lazy(operation, source, pattern, r"<\1>", variant=variant)
        parts = dask.compute(*result.to_delayed(), scheduler="sync")
        for part in parts:
            assert_frame_equal(pd.DataFrame(part.iloc[:0]), pd.DataFrame(result._meta))
        whole = pd.concat(parts)
        assert plain(whole) == expected(operation, ROWS, pattern, r"<\1>")
        assert_index_equal(whole.index, source.index.compute())
        assert result.divisions == source.divisions
        assert operation == "extract" or whole.name == "text"


def test_result_dtypes():
    text = column()
    assert cf.regex.contains(text, "a").dtype == "boolean"
    assert cf.regex.contains(text, "a", na=False).dtype == bool
    assert cf.regex.count(text, "a").dtype == "Int64"
    assert cf.regex.findall(text, "a").dtype == pd.ArrowDtype(pa.list_(pa.string()))
    for dtype in list(DTYPES.values())[:-1]:
        text = column(dtype)
        assert cf.regex.replace(text, "a", "b").dtype == text.dtype
        assert cf.regex.extract(text, "(a)").dtypes.tolist() == [text.dtype]


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]"])
@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("rows", [[], [None, None], ["", ""]])
def test_columns_with_no_text(rows, operation, dtype):
    answer = expected(operation, rows, r"\b(a)$|b")
    assert actual(operation, rows, r"\b(a)$|b", dtype=dtype, variant="re2") == answer


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("chunk", [7, 4000])
def test_sliced_and_chunked_arrow_memory(chunk, variant):
    rows = [f"é{n} {n}.5 x{'é' * (n % 3)}7\n" if n % 50 else None for n in range(8000)]
    whole = pa.array(rows)
    pieces = pa.chunked_array([whole[at : at + chunk] for at in range(0, len(rows), chunk)])
    text = pd.Series(pd.arrays.ArrowExtensionArray(pieces)).iloc[3:-3]
    result = cf.regex.findall(text, r"\b\d+", variant=variant).compute()
    assert plain(result) == expected("findall", rows[3:-3], r"\b\d+")


def test_results_work_with_the_rest_of_dask(client):
    frame = dd.from_pandas(pd.DataFrame({"text": ROWS, "n": range(8)}), npartitions=3)
    assert frame[cf.regex.contains(frame.text, r"\d")].n.compute().tolist() == [0, 3, 7]
    assert cf.regex.count(frame.text, r"\d").sum().compute() == 6
    found = frame.assign(numbers=cf.regex.findall(frame.text, r"\d+")).persist()
    assert found.numbers.explode().dropna().compute().tolist() == ["12", "3", "45", "6"]
    pairs = cf.regex.findall(frame.text, r"(\d)(\d)").persist()
    assert pairs.compute()[0] == [("1", "2")]


@pytest.mark.parametrize("repl", ["i", lambda found: "i"])
def test_text_from_a_pandas_column_of_objects_works_as_in_dask(tmp_path, repl):
    towns = pd.Series(["Ely", "Rye", None], dtype=object, name="town")
    replaced = cf.regex.replace(towns, "y", repl).to_frame()
    assert replaced[replaced.town.str.startswith("E")].town.compute().tolist() == ["Eli"]
    cf.regex.extract(towns, "(?P<first>.)").to_parquet(tmp_path)
    assert plain(pd.read_parquet(tmp_path)["first"]) == ["E", "R", None]
    with dask.config.set({"dataframe.convert-string": False}):
        assert cf.regex.replace(towns, "y", repl).dtype == object


class Verses(pd.Series):
    _metadata = ["_name", "poet"]  # noqa: RUF012

    @property
    def _constructor(self):
        return Verses


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_subclass_and_attrs_are_handed_on(operation):
    verses = Verses(["a b", "c"], name="text", dtype="string")
    verses.poet, verses.attrs = "Clare", {"year": 1820}
    options = {"expand": False} if operation == "extract" else {}
    [part] = dask.compute(*lazy(operation, verses, "(?P<word>a)", **options).to_delayed())
    assert (type(part), part.poet, part.attrs) == (Verses, "Clare", verses.attrs)
    assert part.name == ("word" if operation == "extract" else "text")


def test_case_flags_and_compiled_patterns():
    rows = ["CAFÉ", "x\ncafé"]
    assert actual("contains", rows, "café", case=False) == [True, True]
    assert actual("count", rows, "^café", flags=re.MULTILINE) == [0, 1]
    assert actual("findall", rows, re.compile("caf é # spaced", re.I | re.X)) == [
        ["CAFÉ"],
        ["café"],
    ]


def test_na():
    assert actual("match", ["a", "b", None], "a", na=True) == [True, False, True]
    assert actual("fullmatch", ["a", None], "a", na=False) == [True, False]
    assert actual("contains", ["a", None], "a", na=np.nan) == [True, None]


def test_plain_text():
    assert actual("contains", ["a.b", "axb"], "a.b", regex=False) == [True, False]
    assert actual("replace", ["a.b"], ".", r"\1", regex=False) == [r"a\1b"]


def test_extract_labels():
    text = column()
    assert list(cf.regex.extract(text, r"(\w+) (?P<number>\d+)").columns) == [0, "number"]
    assert list(cf.regex.extract(text, r"(\w)(\d)", expand=False).columns) == [0, 1]
    assert cf.regex.extract(text, r"(?P<number>\d+)", expand=False).compute().name == "number"
    assert cf.regex.extract(text, r"(\d+)", expand=False).compute().name == "text"


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("n", "answer"), [(-1, "--- -"), (0, "--- -"), (1, "-aa a"), (2, "--a a")])
def test_number_of_replacements(n, answer, variant):
    assert actual("replace", ["aaa a"], "a", n=n, variant=variant) == [answer]


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]"])
def test_a_function_sees_each_match_once(dtype):
    seen = []

    def doubled(match):
        seen.append(match)
        return str(2 * int(match["number"]))

    rows = ["1 2 3", None, "none"] * 5000
    result = actual("replace", rows, r"(?P<number>\d)", doubled, dtype, n=2)
    assert result == ["2 4 3", None, "none"] * 5000
    assert len(seen) == 10_000
    assert isinstance(seen[0], re.Match)


def test_functions_that_differ_only_in_their_closure(client):
    results = [cf.regex.replace(column(), r"\d+", lambda _, to=to: to) for to in "xy"]
    assert [result[10] for result in dask.compute(*results)] == ["ab x", "ab y"]


def test_an_error_in_a_function_reaches_the_user():
    # On threads, other partitions would run on into the next test.
    with pytest.raises(ZeroDivisionError):
        cf.regex.replace(column(), "a", lambda match: 1 / 0).compute(scheduler="sync")


def test_building_is_lazy_and_keys_are_deterministic():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    text = column().to_frame().sort_values("text").text
    with dask.config.set(scheduler=refuse):
        names = [
            result._name
            for result in (
                cf.regex.contains(text, "a"),
                cf.regex.contains(text, re.compile("a")),
                cf.regex.contains(text, "b"),
                cf.regex.contains(text, "a", case=False),
                cf.regex.contains(text, "a", na=False),
                cf.regex.contains(text, "a", variant="re"),
                cf.regex.match(text, "a"),
            )
        ]
    assert names[0] == names[1]
    assert len(set(names)) == 6
    assert cf.report().to_frame().empty


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda s: cf.regex.contains(s, "("), re.error, "unterminated"),
        (lambda s: cf.regex.count(s, r"\p{L}"), re.error, "bad escape"),
        (lambda s: cf.regex.match(s, "(?<=a+)b"), re.error, "fixed-width"),
        (lambda s: cf.regex.replace(s, "(a)", r"\2"), re.error, "invalid group"),
        (lambda s: cf.regex.replace(s, "a", 1), TypeError, "repl must be"),
        (lambda s: cf.regex.replace(s, "a", "\ud800"), ValueError, "surrogate"),
        (lambda s: cf.regex.contains(s, b"a"), TypeError, "must be a string"),
        (lambda s: cf.regex.contains(s, "a", False), TypeError, "case=False"),
        (lambda s: cf.regex.contains(s, re.compile("a"), case=False), ValueError, "compiled"),
        (lambda s: cf.regex.contains(s, "a", na="no"), ValueError, "na must be"),
        (lambda s: cf.regex.contains(s, "a", variant="perl"), ValueError, "perl"),
        (lambda s: cf.regex.extract(s, "a"), ValueError, "no capture groups"),
        (lambda s: cf.regex.count(s.to_frame(), "a"), TypeError, "not DataFrame"),
        (lambda s: cf.regex.count(s.str.len(), "a"), TypeError, "column of strings"),
    ],
)
def test_bad_input_fails_when_the_graph_is_built(build, error, message):
    with pytest.raises(error, match=message):
        build(column())


def test_the_pattern_may_be_called_pat():
    s = pd.Series(["ab", "c"])
    assert cf.regex.replace(s, pat="a", repl="x").compute().tolist() == ["xb", "c"]
    with pytest.raises(TypeError, match="both pattern and pat"):
        cf.regex.count(s, "a", pat="b")


def test_python_lists_work_under_str_and_come_back_from_parquet(tmp_path):
    s = dd.from_pandas(pd.Series(["1 22", None, "", "333"], name="n"), 2)
    found = cf.regex.findall(s, r"\d+", lists="python")
    assert found.compute().tolist() == [["1", "22"], None, [], ["333"]]
    assert found.str.join("+").dropna().compute().tolist() == ["1+22", "", "333"]
    found.to_frame().to_parquet(
        tmp_path, write_index=False, schema=pa.schema({"n": pa.list_(pa.string())})
    )
    assert pd.read_parquet(tmp_path).n[0].tolist() == ["1", "22"]
    with pytest.raises(ValueError, match="lists must be"):
        cf.regex.findall(s, "a", lists=True)


def test_missing_rows_never_join_the_batches_matches_in_one_array():
    """One array holds at most 2 GiB of them."""
    rows = [None, *["a" * 2**15, None, None, "b"] * 8, None]
    found = cf.regex.findall(pd.Series(rows, dtype="string[pyarrow]"), "a+").compute()
    assert plain(found) == expected("findall", rows, "a+")
    assert max(chunk.nbytes for chunk in found.array.__arrow_array__().chunks) < 4 * 2**15
