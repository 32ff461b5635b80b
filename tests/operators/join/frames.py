"""Small frames and awkward keys that several tests join."""

import datetime
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

DAYS = pd.date_range("2020-01-01", periods=12)
S = pd.Series
OLD_PANDAS = int(pd.__version__.split(".")[0]) < 3
#: pandas 2 cannot sort text with a NUL in it, which its outer join needs to.
NUL = "\1" if OLD_PANDAS else "\0"


def objects(*values):
    return S(list(values), dtype=object)


def arrow(values, kind):
    return S(values, dtype=pd.ArrowDtype(kind))


KEYS = {
    "missing floats": (S([1, np.nan, np.nan, 0]), S([1, np.nan, 2.5])),
    "missing strings": (S(["a", None, "b", ""]), S(["a", None, "c"])),
    "missing objects": (objects("a", None, np.nan, ""), objects("a", np.nan, "c")),
    "missing masked": (S([0, None, 2], dtype="Int64"), S([None, 0, 3], dtype="Int64")),
    "all missing": (objects(None, None), objects("a", None)),
    "signed zero": (S([0.0, 0.5, np.inf]), S([-0.0, 1.5, np.inf])),
    "mixed objects": (objects(1, "1", 2.0, 2.5), objects(1, "x", 2, "1")),
    "tuples": (objects((1, "a"), (2, "b")), objects((1.0, "a"), (2, "c"))),
    "objects with ints": (objects(*range(12)), S(range(3, 15))),
    "int with float": (S([1, 2, 3]), S([1.0, 2.5, np.nan])),
    "huge int with float": (S([2**53 + 1, 5, 2**60]), S([2.0**53, 5.0, 0.5])),
    "huge ints": (S([2**63 - 1, -(2**63), 2**62 + 1]), S([2**63 - 1, 2**62, -(2**63)])),
    "unsigned": (S([2**64 - 1, 1, 2], dtype="u8"), S([1, 2**64 - 1, 2**63], dtype="u8")),
    "bool with int": (S([True, False, True]), S([1, 2])),
    "widths": (S([1, 2, 3], dtype="int32"), S([3, 1, 2**40])),
    "masked with plain": (S([1, None, 3], dtype="Int32"), S([3, 1, 0], dtype="int32")),
    "resolutions": (S(DAYS.as_unit("ns")), S(DAYS[2:].as_unit("us").insert(0, pd.NaT))),
    "zones": (S(DAYS.tz_localize("UTC")), S(DAYS[3:].tz_localize("UTC").tz_convert("Asia/Tokyo"))),
    "durations": (S(DAYS - DAYS[0]), S((DAYS[::2] - DAYS[1]).as_unit("s"))),
    "categories differ": (S([*"abb"], dtype="category"), S([*"bc"], dtype="category")),
    "categories reordered": (
        S(pd.Categorical(["a", "b", None], ["a", "b"])),
        S(pd.Categorical(["b", None], ["b", "a"])),
    ),
    "category with string": (S(["a", "b", None], dtype="category"), S(["b", "c", None])),
    "category with int": (S([1, 2, 3], dtype="category"), S([3, 4])),
    "long text": (
        S(["x" * 40 + "a", "x" * 40 + "b", "é" * 8, f"a{NUL}b", f"a{NUL}"]),
        S(["x" * 40 + "b", "é" * 8, f"a{NUL}c", "a"]),
    ),
    "surrogates": (objects("a", "\ud800", 1), objects("a", "c", 2, "\ud800")),
    "decimals": (objects(Decimal("1.0"), Decimal("0.1")), objects(Decimal("1.00"), Decimal(2))),
    "dates": (objects(*DAYS.date), objects(*DAYS.date[::3], datetime.date.max)),
    "uuids": (objects(uuid.UUID(int=1), uuid.UUID(int=2)), objects(uuid.UUID(int=2))),
    "periods": (S(DAYS.to_period("D")), S(DAYS[4:].to_period("D"))),
    "arrow ints": (arrow([1, None, 0], pa.int32()), arrow([None, 1, 7], pa.int64())),
    "arrow text": (arrow(["a", None, ""], pa.string()), arrow([None, "a", "b"], pa.string())),
    "arrow times": (arrow([0, None, 5], pa.timestamp("s")), arrow([5, None], pa.timestamp("s"))),
    "repeats": (S([3, 1, 2, 1]), S([1, 4, 3, 1])),
}


def with_values(key, name):
    return pd.DataFrame({"k": key, name: range(len(key))})


LEFT = pd.DataFrame({"k": [1, 2, 2, 5], "j": [*"abbc"], "v": range(4)}, pd.Index([2, 3, 3, 9]))
RIGHT = pd.DataFrame({"k": [2, 3, 5], "i": [*"bbx"], "v": range(3)}, pd.Index([1, 2, 3]))
