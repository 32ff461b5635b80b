import pytest

from tests.operators.convolution.promise import VARIANTS


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param


@pytest.fixture(autouse=True)
def _every_test(no_variant_fails):
    pass
