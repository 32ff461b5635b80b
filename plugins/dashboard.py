"""The Cuttlefish page of Dask's dashboard: the notebook's report, refreshed every second."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from html import escape
from itertools import islice
from weakref import WeakSet

from distributed import Scheduler
from tornado import web

from cuttlefish_dask.reporting.report import Report

from . import internals
from .store.model import ModelStore

logger = logging.getLogger("cuttlefish_dask")

ENTRY = {"url": "cuttlefish", "name": "Cuttlefish"}
#: The most recently used tuners that the page shows.
SHOWN = 12

_routed: WeakSet[Scheduler] = WeakSet()

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>Dask: Cuttlefish</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
  :root {{ color-scheme: light dark; font: 14px/1.4 system-ui, sans-serif; }}
  body {{ margin: 16px 24px; }}
  header {{ display: flex; flex-wrap: wrap; gap: 16px; align-items: baseline; }}
  h1 {{ font-size: 20px; margin: 0; }}
</style></head><body>
<header><h1>Cuttlefish</h1>
<select id="worker" aria-label="Cluster or worker">{options}</select>
<a href="status">Dask status</a><span id="trouble" role="status"></span></header>
<main id="report">{report}</main>
<script>
const part = (id) => document.getElementById(id);
let shown = "";
async function refresh() {{
  const worker = part("worker").value;
  try {{
    const reply = await fetch("cuttlefish?json=1&worker=" + encodeURIComponent(worker));
    const data = await reply.json();
    if (worker !== part("worker").value) return;
    part("report").innerHTML = data.report;
    if (data.options !== shown) part("worker").innerHTML = shown = data.options;
    part("trouble").textContent = "";
  }} catch (error) {{
    part("trouble").textContent = "The model store does not answer.";
  }}
}}
part("worker").onchange = refresh;
(async function loop() {{
  if (!document.hidden) await refresh();
  setTimeout(loop, 1000);
}})();
</script></body></html>
"""


class Page(web.RequestHandler):
    def initialize(self, store: Callable[[], ModelStore | None]) -> None:
        self._store = store

    async def get(self) -> None:
        store = self._store()
        if store is None:
            raise web.HTTPError(404)
        worker = self.get_argument("worker", "")
        pictures = []
        for picture in islice(store.pictures(address=worker or None), SHOWN):
            pictures.append(picture)
            await asyncio.sleep(0)
        options = '<option value="">Whole cluster</option>' + "".join(
            f"<option{' selected' * (address == worker)}>{escape(address)}</option>"
            for address in store.addresses()
        )
        report = await asyncio.to_thread(lambda: Report(pictures)._repr_html_())
        parts = {"options": options, "report": report}
        self.write(parts if self.get_argument("json", "") else _PAGE.format(**parts))


def install(scheduler: Scheduler, store: Callable[[], ModelStore | None]) -> None:
    """Add the page and its menu entry. Tuning goes on if that fails."""
    try:
        if scheduler not in _routed:
            internals.add_route(scheduler, ENTRY["url"], Page, store=store)
            _routed.add(scheduler)
        menu = internals.menu(scheduler)
        if ENTRY not in menu:
            menu.append(ENTRY)
            menu.sort(key=lambda entry: entry["name"])
    except Exception as error:
        logger.warning("The dashboard has no Cuttlefish page: %r", error)


def uninstall(scheduler: Scheduler) -> None:
    """Tornado cannot drop a route, so the page stays and answers 404."""
    menu = internals.menu(scheduler)
    if ENTRY in menu:
        menu.remove(ENTRY)
