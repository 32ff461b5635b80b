from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.statistics.moments import CoMoments, Moments
from cuttlefish_dask.statistics.records import Record, Tally
from cuttlefish_dask.statistics.regression import LinearFit
from cuttlefish_dask.statistics.similarity import same_mean, same_model

numbers = st.floats(-1e3, 1e3)
observations = st.lists(st.tuples(numbers, numbers, numbers, st.floats(0.1, 10)), max_size=8)


def record(items):
    result = Record(2)
    for reward, a, b, weight in items:
        result.add(reward, (a, b), weight)
    return result


def row(each):
    return encoding.encode([(Tally(rounds=each.rewards.count), each)], 2)


def moments(values):
    result = Moments()
    for value in values:
        result.add(value)
    return result


@given(observations, observations, observations)
def test_merging_in_any_order_equals_one_pass(a, b, c):
    whole = row(record(a + b + c))
    a, b, c = record(a), record(b), record(c)
    for merged in ((a + b) + c, a + (b + c), (c + a) + b):
        np.testing.assert_allclose(row(merged), whole, rtol=1e-9, atol=1e-6)
    stack = np.stack([row(a), row(b), row(c)])
    np.testing.assert_allclose(encoding.pool(stack, 2), whole, rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(encoding.without(whole, row(a), 2), row(b + c), rtol=1e-7, atol=1e-5)


def test_a_large_offset_costs_no_precision():
    values = 1e12 + np.random.default_rng(0).normal(size=1000)
    merged = moments(values[:300]) + moments(values[300:])
    assert merged.variance == pytest.approx(np.var(values - 1e12, ddof=1), rel=1e-3)


def test_rows_decode_to_what_was_encoded():
    original = record([(1.0, 2.0, 3.0, 1.0), (4.0, 6.0, 5.0, 3.0)])
    tally, decoded = encoding.decode(row(original)[0], 2)
    assert tally.rounds == 2
    assert astuple(decoded.rewards) == (2, 4, 3.25, 6.75)
    np.testing.assert_array_equal(decoded.linear.m2, original.linear.m2)


def test_the_linear_fit_is_the_papers_ridge_model():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(30, 3)) * [1, 1e9, 1e-6] + [0, 1e12, 5]
    y = x[:, 0] * 2 + x[:, 1] * 1e-9 + rng.normal(size=30)
    fit = LinearFit(CoMoments.of(np.column_stack([x, y]), np.ones(30)))
    correlation = np.corrcoef(x, y, rowvar=False)
    covariance = np.linalg.inv(correlation[:3, :3] + np.eye(3) / 30)
    z = (x[0] - x.mean(axis=0)) / x.std(axis=0)
    expected = z @ covariance @ correlation[:3, 3] * y.std() + y.mean()
    assert fit.predict(x[0]) == pytest.approx(expected)
    assert fit.leverage(x[0]) == pytest.approx(z @ covariance @ z / 30)
    errors = y - [fit.predict(each) for each in x]
    assert fit.residual == pytest.approx(errors @ errors)


def test_welchs_test_agrees_with_scipy():
    rng = np.random.default_rng(2)
    verdicts = []
    for _ in range(300):
        a, b = (rng.normal(mean, rng.uniform(0.3, 2), rng.integers(2, 20)) for mean in (0, 1))
        p = stats.ttest_ind(a, b, equal_var=False).pvalue
        if abs(p - 0.05) > 0.004:
            verdicts.append(p > 0.05)
            assert same_mean(moments(a), moments(b)) == verdicts[-1]
    assert 50 < sum(verdicts) < 250


def test_similarity_fails_on_too_few_observations():
    assert not same_mean(moments([1.0]), moments([1.0, 1.0]))
    assert same_mean(moments([1.0, 1.0]), moments([1.0, 1.0]))
    few = record([(1.0, 1.0, 1.0, 1.0)] * 2).linear
    assert not same_model(few, few)


def test_linear_models_are_similar_only_if_slopes_and_intercepts_are():
    rng = np.random.default_rng(3)

    def model(slope, intercept=0.0):
        x = rng.random((60, 2))
        y = intercept + slope * x[:, 0] + rng.normal(0, 0.1, 60)
        return record(zip(y, *x.T, np.ones(60), strict=True)).linear

    assert same_model(model(2), model(2))
    assert not same_model(model(2), model(-2, 2))
    assert not same_model(model(2), model(2, 3))
