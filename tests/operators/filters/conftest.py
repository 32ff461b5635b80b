import dask
import pytest


@pytest.fixture(autouse=True)
def _every_test(no_variant_fails):
    with dask.config.set(scheduler="sync"):
        yield
