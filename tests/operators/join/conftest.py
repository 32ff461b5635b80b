import dask
import pytest


@pytest.fixture(autouse=True)
def one_thread(request):
    """Tiny joins run fastest without threads. Tests that have a client use that."""
    with dask.config.set({} if "client" in request.fixturenames else {"scheduler": "sync"}):
        yield
