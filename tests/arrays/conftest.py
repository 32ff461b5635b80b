import warnings

import pytest

from tests.arrays.promise import VARIANTS


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param


@pytest.fixture(autouse=True)
def no_variant_fails():
    """A variant that raises is replaced by the reference with a warning, which would hide it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert not [str(w.message) for w in caught if "variant" in str(w.message)]
