"""A join that rounds integers says so."""

import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.helpers import until
from tests.operators.join.frames import RIGHT
from tests.operators.join.oracle import split

HUGE = pd.DataFrame({"k": [1, 2, 3], "id": [2**60 + 1, 2**60, 5]})


@pytest.mark.parametrize("where", ["here", "client"])
def test_integers_are_not_rounded_without_a_warning(request, where):
    scheduler = request.getfixturevalue("client") if where == "client" else "sync"
    result = cf.merge(split(pd.DataFrame({"k": [1, 9]}), 1), HUGE, "left", on="k")
    with pytest.warns(UserWarning, match="'id'.*Int64") as seen:
        result.compute(scheduler=scheduler)
        until(lambda: seen)


def test_keys_and_labels_that_are_rounded_are_named_too():
    with pytest.warns(UserWarning, match="'id'.*Int64"):
        cf.merge(HUGE, pd.DataFrame({"id": [0.5]}), "outer", on="id").compute()
    with pytest.warns(UserWarning, match="the index.*Int64"):
        cf.merge(
            HUGE.set_index(HUGE.id.to_numpy())[:2], RIGHT, "right", left_on="k", right_index=True
        ).compute()


@pytest.mark.filterwarnings("error")
def test_integers_that_keep_their_value_raise_no_warning():
    left = pd.DataFrame({"k": [2, 3, 9]})
    assert cf.merge(left, HUGE, "left", on="k").id.max().compute() == 2**60
    assert cf.merge(left[:2] - 1, HUGE, "left", on="k").id.max().compute() == 2**60 + 1
    exact = cf.merge(left - 1, HUGE.astype("Int64"), "left", on="k")
    assert exact.id.max().compute() == 2**60 + 1
