import pytest


@pytest.fixture(autouse=True)
def _every_test(no_variant_fails):
    pass
