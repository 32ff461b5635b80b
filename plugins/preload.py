"""``dask scheduler --preload cuttlefish_dask`` installs the plugin as ``dask.config`` has it."""

from __future__ import annotations

from distributed import Scheduler

from .scheduler import default_plugin


async def dask_setup(server: object) -> None:
    """Dask calls this. On a worker or a client it does nothing: the scheduler equips those."""
    if isinstance(server, Scheduler):
        # The scheduler starts the plugins that it has once preloading is done.
        server.add_plugin(await default_plugin(), idempotent=True)
